"""Every code block of the README and the docs is run, or else checked as far as a test can.

A page's blocks run in order, in one namespace and one temporary folder.

    python  runs, and prints no NaN
    sh      `jaxqueue` runs, on fewer paths; `_COMMANDS` has the rule for each other program
    toml    is loaded as the command would load it
    json    has only keys that the page's latest `--json` command printed
    text    is output, a formula or a synopsis
"""

import contextlib
import importlib.util
import inspect
import ipaddress
import json
import re
import shlex
import shutil
import socket
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import jaxqueue as jq
from jaxqueue.cli import app
from jaxqueue.drivers.sweep import resumable
from jaxqueue.files import network_file

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
FENCE = re.compile(r"^( *)(```+|~~~+)([^\n]*)\n(.*?)^\1\2$", re.S | re.M)
SUBCOMMANDS = get_command(app).commands


def blocks(text):
    prose = FENCE.sub("", text)
    assert not re.search(r"```|~~~", prose), "A fence is not closed."
    assert not re.search(r"\n\n {4}", prose), "A block is indented. Fence it, and name its language."
    return [(language, textwrap.dedent(code)) for _, _, language, code in FENCE.findall(text)]


class Reader:
    """Does what a page says, in the current folder."""

    def __init__(self):
        self.names, self.answer = {"__name__": "__main__"}, None

    def follow(self, text):
        for language, code in blocks(text):
            assert language in ("python", "sh", "toml", "json", "text"), f"Nothing checks a {language!r} block."
            if language != "text":
                getattr(self, language)(code)

    def python(self, code):
        exec(compile(code, "<docs>", "exec"), self.names)

    def toml(self, code):
        (path := Path("block.toml")).write_text(code, "utf-8")
        (resumable if "grid" in tomllib.loads(code) else network_file).read(path)

    def json(self, code):
        assert self.answer is not None, "A json block needs a command with --json before it."
        assert not set(_keys(json.loads(code))) - set(_keys(self.answer)), "The command prints no such key."

    def sh(self, code):
        subprocess.run(["bash", "-n"], input=code, text=True, check=True)
        lines = [words for line in code.replace("\\\n", "").splitlines() if (words := shlex.split(line, True))]
        if "--coordinator" in code:
            return _run_together([[word for word in words if word != "&"] for words in lines])
        for program, *arguments in lines:
            if program == "jaxqueue":
                self.jaxqueue(arguments)
            else:
                assert program in _COMMANDS, f"Nothing checks a command of {program!r}."
                _COMMANDS[program](*arguments)

    def jaxqueue(self, arguments):
        if arguments[0] in ("analyze", "network") and not {"--paths", "--rtol"} & set(arguments):
            arguments = [*arguments, "--paths", "500"]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{shlex.join(arguments)}\n{result.output}"
        print(result.output)
        if "--json" in arguments:
            self.answer = json.loads(result.stdout)


def _keys(value, path=()):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (*path, key)
            yield from _keys(item, (*path, key))


def _run_together(lines):
    """Start each line as a process, with a free port of the loopback interface in place of the page's."""
    assert all(words[0] == "jaxqueue" and words[words.index("--coordinator") + 1] == _ADDRESS for words in lines)
    if not _is_on_loopback():
        pytest.skip("The host's name does not resolve to loopback alone, and JAX would listen there.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with contextlib.ExitStack() as stack:
        children = []
        for words in lines:
            command = [sys.executable, "-m", *(address if word == _ADDRESS else word for word in words)]
            children.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(children[-1].kill)
        assert not any(child.wait(timeout=140) for child in children)


def _is_on_loopback():
    with contextlib.suppress(OSError):
        return all(
            ipaddress.ip_address(row[4][0]).is_loopback for row in socket.getaddrinfo(socket.gethostname(), None)
        )
    return False


def _make(*targets):
    """It would install packages or run this suite, so only ask whether it knows how."""
    assert subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, capture_output=True).returncode == 0, targets


def _pip(verb, what):
    """It needs the network. It must install this project, with extras that exist."""
    assert verb == "install" and (match := re.fullmatch(r"\.(?:\[(.+)\])?", what))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert not match[1] or set(match[1].split(",")) <= set(extras)


def _python(flag, module, *names):
    """An experiment takes minutes and rewrites the docs, so it only has to exist."""
    assert flag == "-m" and module.split(".")[0] == "experiments"
    assert all(map(importlib.util.find_spec, [module, *(f"{module}.{name}" for name in names)]))


def _srun(*words):
    """It needs Slurm, so only parse the command that it would start."""
    name, *arguments = words[words.index("jaxqueue") + 1 :]
    SUBCOMMANDS[name].make_context(name, arguments)


_ADDRESS = "127.0.0.1:7700"
_COMMANDS = {"make": _make, "pip": _pip, "python": _python, "srun": _srun}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the commands read. The logs are generated in the shape of the tutorial's, so that all share kernels."""
    folder, random, runs = tmp_path_factory.mktemp("files"), np.random.default_rng(0), []
    for run in range(12):
        arrival, service = random.exponential(80, 8).cumsum(), random.exponential(56, 8)
        end = jq.replay(arrival_times=arrival, service_times=service).departure
        runs.append(pd.DataFrame({"session": run, "arrival": arrival, "start": end - service, "end": end}))
    log = pd.concat(runs).round(3)
    service = log.end - log.start
    tables = {
        "log.csv": log,
        "visits.csv": log,
        "calls.txt": dict(session=log.session, vru_exit=log.arrival, q_time=log.start - log.arrival, ser_time=service),
        "consultations.csv": {"session": log.session, "service (s)": 13 * service},
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / name, index=False)
    shutil.copy(ROOT / "tests" / "promises" / "samples" / "v1_experiment.toml", folder / "experiment.toml")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.fixture
def reader(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "clone"))
    return Reader()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_on_a_page_runs_as_written(page, reader, capsys):
    reader.follow(page.read_text("utf-8"))
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


@pytest.mark.parametrize(
    "text",
    [
        "```\nx\n```",
        "```yaml\nx: 1\n```",
        "```python\nx = 1",
        "Text.\n\n    x = 1",
        "- Item\n  ```python\n  assert False\n  ```",
        "```sh\nls\n```",
        "```sh\njaxqueue analyze --nonesuch\n```",
        "```sh\nmake nonesuch\n```",
        "```sh\npip install '.[nonesuch]'\n```",
        "```sh\npython -m experiments nonesuch\n```",
        "```toml\nversion = 1\nmodel = 'nonesuch'\n```",
        '```json\n{"wait": {"nonesuch": 1}}\n```',
    ],
)
def test_a_block_that_is_wrong_or_unchecked_fails(text, reader):
    reader.answer = {"wait": {"mean": 1.0}}
    with pytest.raises((AssertionError, ValueError)):
        reader.follow(text)


def test_the_reference_lists_each_public_name_once_and_no_other():
    spaces = [name for name in jq.__all__ if inspect.ismodule(getattr(jq, name))]
    public = [*jq.__all__, *(f"{space}.{name}" for space in spaces for name in getattr(jq, space).__all__)]
    text = "".join(page.read_text("utf-8") for page in DOCS.glob("api*.md"))
    assert sorted(re.findall(r"^::: jaxqueue\.(\S+)$", text, re.M)) == sorted(public)


def test_the_docs_name_every_flag_and_no_other():
    flags = {flag for command in SUBCOMMANDS.values() for option in command.params for flag in option.opts}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", (DOCS / "command.md").read_text("utf-8")))
    assert named == {flag for flag in flags if flag.startswith("--")}


@pytest.mark.parametrize("page", [DOCS / "architecture.md", ROOT / "CONTRIBUTING.md"], ids=lambda page: page.stem)
def test_the_files_that_a_page_for_contributors_names_exist(page):
    paths = re.findall(r"`([\w./]*(?:/|\.py))`", page.read_text("utf-8"))
    assert paths
    assert not [path for path in paths if not any((base / path).exists() for base in (ROOT, ROOT / "jaxqueue"))]


def test_each_table_that_an_experiment_writes_has_its_place():
    for script in (ROOT / "experiments").rglob("*.py"):
        code = script.read_text("utf-8")
        if own := re.search(r'^PAGE = (".*")$', code, re.M):
            code = code.replace("PAGE,", f"{own[1]},")
        for page, name in re.findall(r'publish\(\s*"(.+?)",\s*"(.+?)"', code):
            assert (DOCS / page).read_text("utf-8").count(f"<!-- {name} -->") == 1, (script.name, page, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_table_starts_with_its_header_and_no_measured_one_is_empty(page):
    text = page.read_text("utf-8")
    for table in re.findall(r"(?:^\|.*\n)+", re.sub(r"```.*?```", "", text, flags=re.S), flags=re.M):
        assert re.match(r".*\n\|[-: |]+\n", table), table
    assert not re.search(r"<!-- (\S+) -->\s*<!-- /\1 -->", text)
