"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from jaxqueue.plot.taylor import series

__all__ = ["series"]
