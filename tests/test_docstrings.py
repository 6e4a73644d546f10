"""Each public function and class says what it takes, returns and raises, and shows an example that runs."""

import inspect
import re

import pytest

import jaxqueue as jq


def public(space):
    for name in space.__all__:
        value = getattr(space, name)
        if inspect.ismodule(value):
            yield from public(value)
        else:
            yield pytest.param(value, id=f"{space.__name__}.{name}")


def section(value, title):
    """The body of a section of the value's own docstring. An inherited docstring does not count."""
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)+)", inspect.cleandoc(value.__doc__ or "") + "\n", re.M)
    return found[1] if found else ""


def is_built_by_users(value):
    """Results list their attributes instead, and base classes and warnings are only subclassed or caught."""
    is_base = inspect.isabstract(value) or value is jq.Measure
    return not (is_base or section(value, "Attributes") or issubclass(value, BaseException | str))


@pytest.mark.parametrize("value", list(public(jq)))
def test_a_public_docstring_is_complete(value):
    assert ">>> " in section(value, "Example")
    if not inspect.isclass(value):
        assert section(value, "Returns")
    elif not is_built_by_users(value):
        return
    arguments = list(inspect.signature(value).parameters)
    assert re.findall(r"^    \**(\w+):", section(value, "Args"), re.M) == arguments
    assert section(value, "Raises") or not arguments
