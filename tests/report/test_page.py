import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

from jaxqueue.planning import figures, waits
from tests.cli.running import run_json

COLUMN = "<script>alert(1)</script> $x^$ {{ 7 }} \u202e" + "long" * 30
FILE = "a&b $_$ 'visits'.csv"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.source, self.tags, self.parts = path, path.read_text("utf-8"), [], []
        self.feed(self.source)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.parts.append(data)

    def values(self, *names):
        return [attrs[name] for _, attrs in self.tags for name in names if name in attrs]


def report(folder, *arguments):
    path = folder / "report.html"
    path.write_text("old")
    answer = run_json("analyze", *arguments, "--order", 0, "--paths", 2000, "--report", path)
    return Page(path), answer


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """The page, the answer, and the curve of the speed of service."""
    folder, random, drawn = tmp_path_factory.mktemp("report"), np.random.default_rng(0), []
    rows = [f"{gap:.3f},{service:.3f}" for gap, service in random.exponential([10, 7], (40, 2))]
    rows[5] = "3.0,-1"
    (folder / FILE).write_text("\n".join([f"Gap,{COLUMN}", *rows]), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(waits, "_BOOTSTRAP_BUDGET", 10_000)
        both = figures.speed_and_demand
        patch.setattr(figures, "speed_and_demand", lambda *given: drawn.extend(both(*given)) or drawn)
        return *report(folder, folder / FILE, "--column", f"service={COLUMN}", "--unit", "s"), drawn[0]


def test_the_answer_comes_first_with_its_two_uncertainties_apart(logged):
    page, answer, _ = logged
    now, then = re.search(r"<h1>10% faster service .* from (\S+)\ss to (\S+)\ss", page.source).groups()
    assert float(now) == pytest.approx(answer["wait"]["mean"], rel=0.005)
    assert float(then) == pytest.approx(answer["what_if"][0]["wait"]["mean"], rel=0.005)
    error = re.search(r"Simulation error ± (\S+) s", page.text)[1]
    assert float(error) == pytest.approx(1.96 * answer["wait"]["stderr"], rel=0.05)
    ends = re.search(r"Uncertainty of the log (\S+) to (\S+) s", page.text).groups()
    assert list(map(float, ends)) == pytest.approx(answer["wait"]["log_range"], rel=0.05)


def test_the_band_of_a_curve_passes_through_the_answers_ranges(logged):
    _, answer, speed = logged
    for percent, wait in ((0, answer["wait"]), (-10, answer["what_if"][0]["wait"])):
        assert speed.log_range[:, speed.at.index(percent)] == pytest.approx(wait["log_range"], rel=1e-3)


def test_the_page_tells_the_checks_the_fits_and_the_rows_left_out(logged):
    page, answer, _ = logged
    assert answer["checks"]
    assert all(check["text"] in page.text for check in answer["checks"])
    assert all(f"{one['distance']:.1%}" in page.text for one in answer["fits"]["service"])
    [(reason, lines)] = answer["log"]["skipped"].items()
    assert lines == [7]
    assert f"{reason} 1 7".lower() in page.text.lower()


def test_text_from_the_file_stays_text(logged):
    page = logged[0]
    assert FILE in page.text
    assert COLUMN.replace("\u202e", "") in page.text
    assert "\u202e" not in page.source
    assert str(page.path.parent) not in page.source


def test_the_page_refers_to_nothing_outside_itself(logged):
    page = logged[0]
    assert not {"script", "link", "img", "image", "iframe"} & {tag for tag, _ in page.tags}
    assert "http" not in page.source.replace("http-equiv", "")
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    links = page.values("href", "xlink:href", "src") + re.findall(r"url\((.*?)\)", page.source)
    assert links
    assert set(links) <= {f"#{name}" for name in ids}


def test_flags_alone_make_a_report_even_where_nobody_waits(tmp_path):
    page, _ = report(tmp_path, "--arrival", "deterministic:value=2", "--service", "deterministic:value=1")
    assert "Nobody waits in this model." in page.text
    assert page.values("aria-labelledby") == ["speed", "demand", "servers", "waits", "services", "gaps"]
    assert not re.search(r"\b(nan|None)\b", page.text)


def test_the_page_gives_the_warnings_and_the_notes_without_their_advice_on_flags(tmp_path):
    rows = [f"1,2,{5 * n},2" for n in range(4)] + [f"2,1,{5 * n},2" for n in range(6)]
    (log := tmp_path / "log.csv").write_bytes("\n".join(["Shift,Servers,Arrivée,Service", *rows]).encode("cp1252"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(waits, "BOOTSTRAP_LIMIT", 0)
        page, answer = report(tmp_path, log)
    assert "--where" in " ".join(answer["warnings"]) and "--encoding" in " ".join(answer["log"]["notes"])
    assert "The number of servers varies" in page.text and "was read as cp1252" in page.text
    assert not re.search(r" --[a-z]+[ .,]", page.text)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_on_a_phone_nothing_overflows_and_the_charts_are_legible(logged, tmp_path):
    # A frame, because headless Chromium makes no window as narrow as a phone.
    (host := tmp_path / "phone.html").write_text(
        """<iframe style="width: 360px; border: 0"></iframe><script>
        const frame = document.querySelector("iframe");
        frame.onload = () => {
          const page = frame.contentDocument, charts = [...page.querySelectorAll("svg")];
          const widths = charts.map(chart => chart.getBoundingClientRect().width);
          document.body.textContent = JSON.stringify([page.documentElement.scrollWidth, ...widths]);
        };
        frame.srcdoc = PAGE;
        </script>""".replace("PAGE", json.dumps(logged[0].source).replace("<", r"\u003c"))
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --hide-scrollbars --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", host.as_uri()]
    found = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    width, *charts = json.loads(re.search(r"<body>(.*?)</body>", found, re.DOTALL)[1])
    assert width == 360
    assert len(charts) == 7
    assert min(charts) > 320
