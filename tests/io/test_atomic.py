import errno
import os
import stat
import threading

import pytest

from mixquorum.errors import InputError
from mixquorum.io.atomic import atomic_write


def write(path, data=b"new", error=None):
    with atomic_write(path) as file:
        file.write(data)
        if error:
            raise error


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "model.json"
    path.write_bytes(b"old")
    return path


def test_the_target_changes_only_at_the_end(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("error", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (FileNotFoundError(errno.ENOENT, "some other file"), FileNotFoundError),
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, error, seen):
    with pytest.raises(seen):
        write(old, error=error)
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_a_new_file_has_normal_permissions_and_an_old_one_keeps_its_own(old):
    write(old.with_name("n" * 250))
    assert old.with_name("n" * 250).stat().st_mode == old.stat().st_mode
    old.chmod(0o600)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


def test_a_link_is_followed(old):
    link = old.with_name("latest.json")
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no/x", "no folder"),
        ("model.json/x", "no folder"),
        (".", "is a folder"),
        ("x" * 999, "long"),
    ],
    ids=["missing", "under a file", "folder", "long"],
)
def test_a_bad_path_is_explained(old, name, cause):
    with pytest.raises(InputError, match=cause):
        write(old.parent / name)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_file_is_left_alone(old):
    old.chmod(0o444)
    with pytest.raises(InputError, match="permission denied"):
        write(old)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    write(pipe)
    reader.join(10)
    assert received == [b"new"]
    assert pipe.is_fifo()


def test_standard_output_is_appended_to(capfd):
    os.write(1, b"old ")
    write("/dev/stdout")
    assert capfd.readouterr().out == "old new"
