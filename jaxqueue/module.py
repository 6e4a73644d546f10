"""The base of our pytrees."""

from typing import TYPE_CHECKING

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module with plain methods.

    Equinox builds a pytree for every method that is looked up, which would be most of the cost of a short run.
    """

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__
