"""The rule files that a run takes by itself are in its record."""

import hashlib
import json
import shutil

from auditing import REPOSITORY, write

import ksrules


def test_the_books_rules_are_recorded_and_an_edit_of_them_is_told(tmp_path):
    fund, path = shutil.copytree(REPOSITORY / "plugins/ksrules_books/demo/fund", tmp_path / "fund"), tmp_path / "r.json"
    ksrules.run("bridge", fund, record=path)
    record = json.loads(path.read_text("utf-8"))
    (books,) = (each for each in record["rules"] if each["label"] == "books.ksr")
    # As if an earlier version had been installed when the run was made.
    books["text"] += "# earlier\n"
    books["sha256"] = hashlib.sha256(books["text"].encode()).hexdigest()
    same = ksrules.verify(write(path, json.dumps(record)))
    assert same.ok
    assert any("differ from the record (books.ksr)" in each.message for each in same.warnings)

    record["reports"][0]["table"]["rows"][0][-1] += 1000
    first = ksrules.verify(write(path, json.dumps(record))).problems[0]
    assert (first.message, first.place) == ("the installed rules give other figures", "books.ksr")
