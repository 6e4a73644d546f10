import errno
import os
import stat

import pytest

from jaxqueue.files import atomic

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


def write(path, text="new", **options):
    with atomic.replacing(path, **options) as file:
        file.write(text)


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.csv").write_text("old")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755])
def test_links_and_the_mode_are_kept_and_the_draft_is_no_more_open(old, tmp_path, mode):
    old.chmod(mode)
    (tmp_path / "elsewhere").mkdir()
    (link := tmp_path / "elsewhere" / "link").symlink_to("../old.csv")
    (second := tmp_path / "second").symlink_to(link)
    with atomic.replacing(second) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
        file.write("new")
    assert link.is_symlink() and second.is_symlink()
    assert (old.read_text(), stat.S_IMODE(old.stat().st_mode)) == ("new", mode)


@pytest.mark.parametrize("overwrite", [True, False])
def test_a_new_file_is_made_as_open_would_make_it(old, tmp_path, overwrite):
    (link := tmp_path / "link").symlink_to(new := tmp_path / ("x" * 255))
    write(link, overwrite=overwrite)
    assert link.is_symlink() and new.read_text() == "new" and new.stat().st_mode == old.stat().st_mode
    assert len(os.listdir(tmp_path)) == 3


def test_the_owner_is_kept(old):
    if os.geteuid():
        pytest.skip("Only a superuser can give a file away.")
    os.chown(old, 1234, 4321)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 4321)


def test_the_file_is_synced_before_the_rename_and_its_folder_after(old, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, old.read_text())))
    write(old)
    assert synced == [(old.stat().st_ino, "old"), (old.parent.stat().st_ino, "new")]


def test_a_file_system_without_links_or_synced_folders_will_do(tmp_path, monkeypatch):
    def unable(file, *_):
        if not isinstance(file, int) or stat.S_ISDIR(os.fstat(file).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", unable)
    monkeypatch.setattr(os, "link", unable)
    write(tmp_path / "new", overwrite=False)
    assert (tmp_path / "new").read_text() == "new"


def test_a_failure_leaves_the_old_file_and_nothing_else(old):
    with pytest.raises(KeyboardInterrupt), atomic.replacing(old) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert old.read_text() == "old" and os.listdir(old.parent) == [old.name]


def test_two_writers_do_not_mix(old):
    with atomic.replacing(old) as file:
        file.write("slow")
        write(old, "quick and long")
    assert old.read_text() == "slow"


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    with pytest.raises(FileExistsError), atomic.replacing(path := tmp_path / "new", overwrite=False):
        path.write_text("theirs")
    assert path.read_text() == "theirs"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe)
        assert reader.read() == "new" and pipe.is_fifo()


def test_an_error_names_the_file_that_was_asked_for(old, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"absent/new\.csv"):
        write(tmp_path / "absent" / "new.csv")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind a superuser.
    with pytest.raises(PermissionError, match=r"old\.csv"):
        write(old)
