"""Writing a file whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from ksrules._errors import UsageError

_ANOTHER_NAME = "choose another name for the output"


def check_writable(path: Path, protected: Iterable[Path], may_lack_folder: bool = False) -> None:
    """Refuse now what `write_whole` would refuse after a long run."""
    try:
        target = _followed(path)
        _refuse_inputs(path, target, protected)
        if target.is_dir():
            raise _refusal(path, "it is a folder", f"name a file in it, such as {path / 'report.html'}")
        folder = next(each for each in target.parents if each.exists()) if may_lack_folder else target.parent
        if not folder.is_dir():
            raise _refusal(path, f"there is no folder {target.parent}", "create the folder first, or choose another")
        if target.exists() and not target.is_file():
            raise _refusal(path, "it is not an ordinary file", _ANOTHER_NAME)
        # Replacing a file needs no permission on the file itself, so a read-only one must be looked for.
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only", f"allow writing to it, or {_ANOTHER_NAME}")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise _refusal(path, "you have no permission to write in its folder", "choose another folder")
    except OSError as error:
        raise _explained(path, error) from error


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _explained(folder, error) from error


def write_whole(path: Path, content: bytes, protected: Iterable[Path]) -> None:
    check_writable(path, protected)
    target = _followed(path)
    draft = target.with_name(f".ksrules-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            # Before any content, so that a private report is never open to others. Some file systems have no modes.
            with contextlib.suppress(OSError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise _explained(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _followed(path: Path) -> Path:
    # Path.resolve raises RuntimeError on a loop of links before Python 3.13.
    return Path(os.path.realpath(path))


def _refuse_inputs(path: Path, target: Path, protected: Iterable[Path]) -> None:
    for kept in protected:
        if kept.is_dir():
            if any(_same(folder, kept) for folder in target.parents):
                cause = f"it is inside {kept}, a folder that this run reads as a table"
                raise _refusal(path, cause, "write the output outside that folder")
        elif _same(target, kept):
            raise _refusal(path, f"that would overwrite {kept}, an input of this run", _ANOTHER_NAME)


def _same(one: Path, other: Path) -> bool:
    """The file system decides, so links and another spelling on a case-blind disk count."""
    try:
        return one.samefile(other)
    except OSError:
        return False


def _explained(path: Path, error: OSError) -> UsageError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return _refusal(path, "the disk is full", "free some space, or choose another disk")
    if isinstance(error, PermissionError) or error.errno == errno.EBUSY:
        remedy = f"if it is open in Excel or another program, close it there; else {_ANOTHER_NAME}"
        return _refusal(path, "it is locked, or you have no permission", remedy)
    return _refusal(path, (error.strerror or str(error)).lower(), _ANOTHER_NAME)


def _refusal(path: Path, cause: str, remedy: str) -> UsageError:
    return UsageError(f"cannot write the file: {cause}", place=str(path), hint=remedy)
