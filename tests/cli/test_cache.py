import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from jax._src.compilation_cache import compress_executable

from jaxqueue.cli import cache

COMMAND = (
    "-m jaxqueue analyze --arrival exponential:mean=1 --service exponential:mean=0.7 --customers 3 --order 1 --json"
)
WHOLE = compress_executable(bytes(range(256)))
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes")


def test_a_second_run_reuses_whole_kernels_and_heals_a_truncated_one(tmp_path):
    def run():
        environment = {**os.environ, "JAXQUEUE_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, *COMMAND.split()], env=environment, capture_output=True, check=True)
        assert b"cache" not in done.stderr
        return done.stdout, sorted(tmp_path.glob("jit_call*"))

    first = run()
    spoilt, *others = first[1]
    written = [path.stat().st_mtime_ns for path in others]
    spoilt.write_bytes(spoilt.read_bytes()[:100])
    assert run() == first
    assert spoilt.stat().st_size > 100 and [path.stat().st_mtime_ns for path in others] == written


@pytest.fixture
def enable(monkeypatch):
    """Gives the folder that JAX is told of, if any."""

    def run(folder):
        values = {"jax_compilation_cache_dir": None}
        config = SimpleNamespace(values=values, update=values.__setitem__)
        monkeypatch.setattr(cache, "jax", SimpleNamespace(config=config))
        monkeypatch.setenv("JAXQUEUE_CACHE", str(folder))
        cache.enable()
        return values["jax_compilation_cache_dir"]

    return run


def entry(folder, number, content=WHOLE):
    (path := folder / f"jit_call-{number:064x}-cache").write_bytes(content)
    os.utime(path, (number, number))
    return path


@pytest.mark.parametrize("content", [b"", WHOLE[:-1], WHOLE[:20], bytes(len(WHOLE))], ids=len)
def test_an_entry_that_is_spoilt_after_it_was_checked_is_removed(enable, tmp_path, content):
    sound, spoilt = entry(tmp_path, 1), entry(tmp_path, 2)
    enable(tmp_path)
    spoilt.write_bytes(content)
    assert enable(tmp_path) and sound.exists() and not spoilt.exists()


def test_an_entry_is_read_once(enable, tmp_path, monkeypatch):
    entry(tmp_path, 1)
    enable(tmp_path)
    monkeypatch.setattr(cache, "_whole", lambda _: pytest.fail("It was read again."))
    assert enable(tmp_path)


def test_the_entries_used_last_stay_within_the_bound_and_other_files_are_left(enable, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2 * len(WHOLE))
    entries = [entry(tmp_path, number) for number in range(1, 5)]
    os.utime(entries[0], (9, 1))
    (own := tmp_path / "my-cache").write_text("mine")
    enable(tmp_path)
    assert [path.exists() for path in (*entries, own)] == [True, False, False, True, True]


@posix
@pytest.mark.parametrize(
    ("parent", "mode", "used"),
    [(0o755, 0o755, True), (0o1777, 0o700, True), (0o755, 0o777, False), (0o755, 0o1777, False), (0o777, 0o700, False)],
)
def test_a_folder_that_others_can_write_to_or_swap_is_not_used(enable, tmp_path, capsys, parent, mode, used):
    (folder := tmp_path / "parent" / "cache").mkdir(parents=True)
    (link := tmp_path / "link").symlink_to(folder)
    folder.chmod(mode)
    folder.parent.chmod(parent)
    assert bool(enable(link)) is used
    assert ("JAXQUEUE_CACHE" in capsys.readouterr().err) is not used


@posix
def test_a_folder_of_another_user_or_of_a_group_is_not_used(enable, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
        assert not enable(tmp_path)
    tmp_path.chmod(0o770)
    monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name="laboratory", gr_mem=["a", "b"]))
    assert not enable(tmp_path)


def test_a_file_in_the_folders_place_is_passed_over(enable, tmp_path):
    (tmp_path / "file").touch()
    assert not enable(tmp_path / "file") and not enable(tmp_path / "file" / "cache")
