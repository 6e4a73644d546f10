"""The engine: random streams, blocks of paths, statistics, and the drivers on top of them."""

from jaxqueue.engine.derivatives import derivatives
from jaxqueue.engine.replay import replay
from jaxqueue.engine.result import Result
from jaxqueue.engine.simulate import simulate

__all__ = ["Result", "derivatives", "replay", "simulate"]
