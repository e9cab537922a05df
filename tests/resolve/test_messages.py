"""Every compile error, as the user reads it. Run with KSRULES_UPDATE_SNAPSHOTS=1 to rewrite messages.txt."""

import os
import re
from pathlib import Path

import pytest

import ksrules
from ksrules._errors import Log
from ksrules._resolve.compiler import load_rules

SNAPSHOT = Path(__file__).with_name("messages.txt")
CASES = re.findall(r"^=== (.*?)\n(.*?)^---\n(.*?)(?=^=== |\Z)", SNAPSHOT.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def message_for(text, rule_file):
    log = Log()
    try:
        load_rules(rule_file(text), log)
    except ksrules.RuleError as error:
        return re.sub(r"((?:brinson|ks_|geometric)\w*\.ksr):\d+", r"\1", str(error))
    return re.sub(r"(brinson\w*\.ksr):\d+", r"\1", "\n".join(map(str, log.entries)))


@pytest.mark.parametrize(("text", "expected"), [pytest.param(*case[1:], id=case[0]) for case in CASES])
def test_message(text, expected, rule_file):
    message = message_for(text, rule_file)
    assert message
    if os.environ.get("KSRULES_UPDATE_SNAPSHOTS"):
        whole = SNAPSHOT.read_text("utf-8")
        SNAPSHOT.write_text(whole.replace(f"\n{text}---\n{expected}", f"\n{text}---\n{message}\n\n", 1), "utf-8")
    else:
        assert message == expected.strip()
