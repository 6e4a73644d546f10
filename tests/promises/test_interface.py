"""Public names keep working. `released.txt` is frozen, and `added.txt` takes what has become public since."""

import ast
import hashlib
import importlib
from pathlib import Path

import pytest

from tests.promises import surface

RELEASED, ADDED = (Path(__file__).with_name(name).read_text("utf-8") for name in ("released.txt", "added.txt"))
PROMISED = [line for line in (RELEASED + ADDED).splitlines() if not line.startswith("#")]
UNLISTED = "These are public now. If users need them, add them to tests/promises/added.txt."


def promised(start):
    return [line for line in PROMISED if line.startswith(start)]


def parameters(signature):
    """The names that may be given by position, those that may be given by keyword, the defaults, and the stars."""
    given = ast.parse(f"def f{signature}: ...").body[0].args
    placed = [one.arg for one in given.posonlyargs + given.args]
    defaults = [*zip(placed[::-1], given.defaults[::-1], strict=False)]
    defaults += zip((one.arg for one in given.kwonlyargs), given.kw_defaults, strict=True)
    named = {one.arg for one in given.args + given.kwonlyargs}
    stars = {star for star, one in (("*", given.vararg), ("**", given.kwarg)) if one}
    return placed, named, {name: ast.dump(value) for name, value in defaults if value}, stars


def still_serves(old, new):
    """Whether every call that `old` allowed means the same to `new`."""
    (placed, named, defaults, stars), (now_placed, now_named, now_defaults, now_stars) = map(parameters, (old, new))
    return (
        (now_placed if "*" in stars else now_placed[: len(placed)]) == placed
        and named <= now_named
        and stars <= now_stars
        and defaults.items() <= now_defaults.items()
        and {*now_placed, *now_named} - {*placed, *named} <= now_defaults.keys()
    )


def split(line):
    name, bracket, rest = line.partition("(")
    return name, bracket + rest


def test_the_frozen_copy_is_untouched():
    assert (
        hashlib.sha256(RELEASED.encode()).hexdigest()
        == "8f6f92778db3ca1aa3058a7c9657cdac7e006723ddbec0c142b6431dfaf7c6c3"
    )


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("(a, b=1, d=0, *, e=0, c=2)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=3, *, c=2)", False),
        ("(a, b, *, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_a_signature_may_only_gain_arguments_with_defaults(new, serves):
    assert still_serves("(a, b=1, *, c=2)", new) is serves


def test_every_name_is_there_and_takes_the_calls_that_it_took():
    now = dict(map(split, surface.names()))
    for name, signature in map(split, promised("jq.")):
        assert name in now, f"{name} is gone."
        assert bool(signature) == bool(now[name]), name
        assert not signature or still_serves(signature, now[name]), f"{name}{signature} is now {name}{now[name]}."
    assert not {name + signature for name, signature in now.items()} - set(PROMISED), UNLISTED


@pytest.mark.parametrize("name", ["exact", "logs", "maxplus", "plot", "weak"])
def test_a_public_submodule_can_be_imported_by_its_path(name):
    assert importlib.import_module(f"jaxqueue.{name}") is getattr(importlib.import_module("jaxqueue"), name)


def test_records_keep_their_fields_in_order():
    now = set(surface.records())
    assert not set(promised("record ")) - now
    assert not now - set(PROMISED), UNLISTED


def test_the_command_takes_its_flags_and_requires_no_more():
    now, listed = set(surface.flags()), set(promised("flag "))
    assert not {line for line in listed - now if line.removesuffix(" required") not in now}
    assert not now - listed, UNLISTED
    released = {line.split()[1] for line in RELEASED.splitlines() if line.startswith("flag ")}
    assert not [line for line in now if "required" in line and line.split()[1] in released and line not in RELEASED]


@pytest.mark.parametrize("name", surface.RUNS)
def test_the_json_keeps_its_keys_and_their_types(name):
    now = set(surface.keys(name))
    assert not set(promised(f"key {name} ")) - now - {line.rpartition(" ")[0] for line in now}
    assert not now - set(PROMISED), UNLISTED
