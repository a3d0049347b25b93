"""An output is whole or absent."""

import errno
import os

import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.atomic import atomic_write, check_writable


def test_the_old_file_stands_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "out.png"
    path.write_text("old")
    mode = path.stat().st_mode
    with atomic_write(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old" and temporary.suffix == ".png"
    assert path.read_text() == "new" and path.stat().st_mode == mode
    assert os.listdir(tmp_path) == ["out.png"]


@pytest.mark.parametrize(
    ("fault", "seen", "message"),
    [
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
        (OSError(errno.ENOSPC, "No space left on device"), InputError, "out: cannot be written: No space"),
    ],
)
def test_a_failed_write_leaves_nothing(tmp_path, fault, seen, message):
    with pytest.raises(seen, match=message), atomic_write(tmp_path / "out") as temporary:
        temporary.write_text("half")
        raise fault
    assert os.listdir(tmp_path) == []


def test_the_check_of_a_directory_leaves_no_trace_and_names_a_bad_one(tmp_path):
    check_writable(tmp_path)
    assert os.listdir(tmp_path) == []
    with pytest.raises(InputError, match="absent: cannot write in this directory"):
        check_writable(tmp_path / "absent")


@pytest.mark.skipif(os.geteuid() == 0, reason="root can write in a read-only directory")
def test_a_read_only_directory_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o555)
    with pytest.raises(InputError, match="Permission denied"):
        check_writable(tmp_path / "locked")
