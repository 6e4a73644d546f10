import os
import stat

import pytest

from jaxqueue import planning
from jaxqueue.files import output_file
from tests.cli.running import run


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("folder.html", "is a folder"),
        ("log.html", "is the log itself"),
        ("folder.html/../log.html", "is the log itself"),
        ("link.html", "is the log itself"),
        ("other.csv", "must end in .html"),
        ("absent/report.html", "cannot be written"),
        ("other.csv/report.html", "cannot be written"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_path_is_refused_before_the_work(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr(planning, "analyze", lambda *_, **__: pytest.fail("The work began."))
    log, rows = tmp_path / "log.html", "gap,service\n1,1\n2,1\n"
    log.write_text(rows)
    (tmp_path / "other.csv").write_text(rows)
    (tmp_path / "folder.html").mkdir()
    (tmp_path / "link.html").hardlink_to(log)
    result = run("analyze", log, "--report", tmp_path / name)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert log.read_text() == (tmp_path / "other.csv").read_text() == rows
    assert len(os.listdir(tmp_path)) == 4


def test_a_read_only_report_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind a superuser.
    with pytest.raises(ValueError, match="read-only"):
        output_file.check("--report", path, None)


def test_a_full_disk_leaves_the_old_report_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        output_file.write("--report", path, "new")
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["report.html"]


def test_a_failed_analysis_leaves_the_old_report(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    assert run("analyze", tmp_path / "absent.csv", "--report", path).exit_code == 2
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_replaced_report_keeps_its_link_and_its_permissions(tmp_path):
    (real := tmp_path / "real.html").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "latest.html").symlink_to(real)
    output_file.write("--report", link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
