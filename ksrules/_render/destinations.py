"""Where a run's output goes: to one file, or to a file for each account."""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ksrules._errors import UsageError
from ksrules._link.outcome import Outcome
from ksrules._render.cover import ACCOUNT, Cover
from ksrules._render.files import check_writable, make_folder, write_whole
from ksrules._render.formats import format_for, render
from ksrules._render.slices import accounts_of, each_account

_LONGEST_NAME_IN_BYTES = 120
_UNSAFE = re.compile(r"[^\w &()+,.'@#-]|^[ .-]+|[ .]+$")
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\w|lpt\w) *(?=\.|$)")


def is_per_account(path: Path) -> bool:
    return ACCOUNT in str(path)


def save(outcome: Outcome, path: Path, cover: Cover, protected: Sequence[Path]) -> list[Path]:
    """Gives the files written. Every name is checked before the first is."""
    format = format_for(path)
    protected = [*protected, *([cover.logo.path] if cover.logo else [])]
    if not is_per_account(path):
        check_writable(path, protected)
        write_whole(path, render(outcome, format, True, cover), protected)
        return [path]
    if not (accounts := accounts_of(outcome)):
        hint = f"name its column with --map account=COLUMN, or leave {ACCOUNT} out"
        raise UsageError(f"the name has {ACCOUNT}, but the data has no accounts", place=str(path), hint=hint)
    paths = account_paths(path, [*accounts, *outcome.skipped])
    _refuse_links(path, paths.values())
    for account in accounts:
        check_writable(paths[account], protected, may_lack_folder=True)
    for account, own in each_account(outcome):
        content = render(own, format, True, cover.for_account(account))
        make_folder(paths[account].parent)
        write_whole(paths[account], content, protected)
    return [paths[account] for account in accounts]


def account_paths(pattern: Path, accounts: Sequence[str]) -> dict[str, Path]:
    """A name that must be changed ends in a hash of itself, so that it is the same next month and no one else's."""
    names = {account: _file_name(account) for account in accounts}
    # Windows and macOS take names that differ only in case, or in how an accent is stored, for one.
    uses = Counter(map(_as_compared, names.values()))
    names |= {account: f"{name}~{_mark(account)}" for account, name in names.items() if uses[_as_compared(name)] > 1}
    return {account: Path(str(pattern).replace(ACCOUNT, name)) for account, name in names.items()}


def _file_name(account: str) -> str:
    safe = _UNSAFE.sub("_", account).encode()[:_LONGEST_NAME_IN_BYTES].decode(errors="ignore")
    safe = "_" + safe if _WINDOWS_DEVICE.match(safe) else safe
    return safe if safe == account != "" else f"{safe}~{_mark(account)}"


def _mark(account: str) -> str:
    return hashlib.sha256(account.encode(errors="backslashreplace")).hexdigest()[:12]


def _as_compared(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _refuse_links(pattern: Path, paths: Iterable[Path]) -> None:
    """A link in the folder could carry one client's report out of it, or onto another's."""
    folder = next(parent for parent in pattern.parents if not is_per_account(parent))
    inside, taken = Path(os.path.realpath(folder)), set()
    for path in paths:
        real = Path(os.path.realpath(path))
        if real in taken or not real.is_relative_to(inside):
            cause = "another account's file" if real in taken else f"a place outside {folder}"
            hint = "remove the link or `..` that leads there, or choose another folder"
            raise UsageError(f"cannot write the file: its name leads to {cause}", place=str(path), hint=hint)
        taken.add(real)
