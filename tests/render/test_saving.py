import errno
import os
import stat
from pathlib import Path

import pytest

from ksrules._errors import UsageError
from ksrules._render.files import check_writable, write_whole

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "report.csv"
    path.write_bytes(b"earlier")
    return path


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("owner", "step", "error", "raised", "said"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space"), UsageError, "the disk is full"),
        (os, "fsync", KeyboardInterrupt(), KeyboardInterrupt, None),
        (Path, "replace", PermissionError(errno.EACCES, "Denied"), UsageError, "open in Excel"),
    ],
)
def test_a_failure_leaves_the_earlier_file_and_no_litter(earlier, monkeypatch, owner, step, error, raised, said):
    monkeypatch.setattr(owner, step, failing(error))
    with pytest.raises(raised, match=said):
        write_whole(earlier, b"later", [])
    assert earlier.read_bytes() == b"earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


@posix_only
def test_an_old_file_keeps_its_mode_and_a_new_one_gets_the_usual(earlier):
    usual, new = earlier.stat().st_mode, earlier.with_name("new.csv")
    earlier.chmod(0o640)
    write_whole(earlier, b"later", [])
    write_whole(new, b"new", [])
    assert (earlier.read_bytes(), stat.S_IMODE(earlier.stat().st_mode)) == (b"later", 0o640)
    assert new.stat().st_mode == usual


@posix_only
def test_a_link_is_followed(earlier):
    link = earlier.with_name("latest.csv")
    link.symlink_to(earlier)
    write_whole(link, b"later", [])
    assert link.is_symlink()
    assert earlier.read_bytes() == b"later"


@posix_only
@pytest.mark.parametrize("make", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_not_overwritten_under_any_name(earlier, make):
    other = earlier.with_name("other.csv")
    make(other, earlier)
    for path, kept in ((earlier, earlier), (other, earlier), (earlier, other)):
        with pytest.raises(UsageError, match="an input of this run"):
            write_whole(path, b"later", [kept])
    assert earlier.read_bytes() == b"earlier"


def test_nothing_is_written_into_a_folder_read_as_a_table(tmp_path):
    (tmp_path / "year=2024").mkdir()
    with pytest.raises(UsageError, match="a folder that this run reads"):
        check_writable(tmp_path / "year=2024" / "out.parquet", [tmp_path])


@pytest.mark.parametrize(("name", "said"), [("absent/x.csv", "there is no folder"), (".", "it is a folder")])
def test_a_bad_place_is_named(tmp_path, name, said):
    with pytest.raises(UsageError, match=said):
        check_writable(tmp_path / name, [])


def test_a_read_only_file_is_not_replaced(earlier, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: path != earlier.resolve())
    with pytest.raises(UsageError, match="read-only"):
        write_whole(earlier, b"later", [])
