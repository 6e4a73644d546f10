"""A Markov chain in continuous time, as a Poisson number of steps of one in discrete time."""

import math

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.special import gammaln, pdtrc, xlogy

Vector = Float[np.ndarray, " states"]
Times = Float[np.ndarray, " times"]

# Work is counted in updates of one state. A step costs this many besides, whatever its size.
_STEP = 1_000
_MOST_WORK = 5e9
_MOST_ENTRIES = 2e7


class Budget:
    """Refuses a chain that would take minutes, or gigabytes."""

    def __init__(self) -> None:
        self.spent = 0.0

    def check(self, steps: float, states: float, columns: int = 1) -> float:
        """The work of these steps, if there is room for it."""
        work = steps * (states * columns + _STEP)
        if not (self.spent + work <= _MOST_WORK and max(steps, states) * columns <= _MOST_ENTRIES):
            raise ValueError(
                f"This day is too large for the exact chain, which stops at {_MOST_WORK:.0e} updates of a state. "
                "Check that the rates, period and within share one unit of time. Otherwise give fewer periods, a "
                "waiting_room or a shorter within, or simulate a Station."
            )
        return work

    def spend(self, steps: float, states: float, columns: int = 1) -> None:
        self.spent += self.check(steps, states, columns)


class Flow:
    """The solution of x' = generator @ x + source."""

    def __init__(self, generator: sparse.sparray, budget: Budget) -> None:
        matrix = sparse.csr_array(generator)
        self.rate = float(-matrix.diagonal().min()) or 1e-100
        self._step = sparse.csr_array(sparse.eye_array(len(matrix.diagonal())) + matrix / self.rate)
        self._budget = budget

    def at(
        self, start: Float[np.ndarray, "states *times"], times: Times, source: Vector | None = None
    ) -> Float[np.ndarray, "states times"]:
        """x at each time, from one start or from one for each."""
        return self._mix(start, _poisson(self._counts(times.max(), len(start), len(times)), self.rate * times), source)

    def over(self, start: Vector, time: float) -> tuple[Vector, Vector]:
        """x at this time, and its average until then."""
        counts, mean = self._counts(time, len(start), 1), self.rate * time
        lasting = pdtrc(counts, max(mean, 1e-100))
        end, average = self._mix(start, np.hstack([_poisson(counts, np.array([mean])), lasting / lasting.sum()])).T
        return end, average

    def _counts(self, time: float, states: int, columns: int) -> Float[np.ndarray, "steps 1"]:
        """By Bernstein's inequality, more steps than these have a probability below exp(-32)."""
        steps = self.rate * time + 8 * math.sqrt(self.rate * time) + 23
        self._budget.spend(steps, states, columns)
        return np.arange(math.ceil(steps))[:, None]

    def _mix(
        self, x: np.ndarray, weights: Float[np.ndarray, "steps times"], source: Vector | None = None
    ) -> np.ndarray:
        total = np.zeros((weights.shape[1], len(x)))
        for weight in weights[:, :, None]:
            total += weight * x.T
            x = self._step @ x if source is None else self._step @ x + source / self.rate
        return total.T


def quadrature(length: float, rate: float) -> tuple[Times, Times]:
    """Gauss's nodes on an interval, and weights that average a product of flows whose rates sum to `rate` at most.

    On Bernstein's ellipse of radius exp(η), such a probability is at most exp(rate · length · (cosh η - 1)), and the
    error of n nodes falls as exp(-2 n η). These bring it below 1e-12.
    """
    nodes, weights = np.polynomial.legendre.leggauss(math.ceil(math.sqrt(18 * rate * length)) + 8)
    return length * (1 + nodes) / 2, weights / 2


def _poisson(counts: Float[np.ndarray, "steps 1"], means: Times) -> Float[np.ndarray, "steps times"]:
    probabilities = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    return probabilities / probabilities.sum(0)
