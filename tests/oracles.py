"""Exact values for the finite single-server queue, in NumPy and SciPy alone, to test estimators against.

    def last_wait(mean):
        return expected(gaps=stats.lognorm(0.5), services=stats.gamma(2, scale=mean / 2), customers=8)[-1]

    value, first, second, third = derivatives(last_wait, 0.7)

A law is a frozen continuous `scipy.stats` distribution, a number, a `Sample` or a `Mixture`. A list holds one
law for each step. The Lindley recursion is run on whole distributions: atoms are followed exactly, and the
rest on a lattice, with an error of the order of its spacing squared that varies smoothly with the parameters.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import signal

NEGLIGIBLE = 1e-13
MOST_ATOMS = 1_000_000
MOST_POINTS = 2**22


@dataclass(frozen=True, eq=False)
class Sample:
    """Each of `values` with equal probability."""

    values: object


@dataclass(frozen=True, eq=False)
class Mixture:
    """One of the laws in `components`, picked with probabilities `weights`."""

    components: list
    weights: list


def expected(g=lambda wait: wait, *, gaps, services, customers, backlog=0.0, sojourn=False, spacing=2.0**-10):
    """E[g(wait)] for each customer, or E[g(wait + service)] with `sojourn`.

    `g` maps an array of times to an array, and may jump. The default `spacing` suits times of about 1.
    """
    gaps = _each_step(gaps, customers - 1, spacing)
    services = _each_step(services, customers, spacing)
    wait, values = _discretise(backlog, spacing), []
    for customer, service in enumerate(services):
        done = wait.plus(service)
        values.append((done if sojourn else wait).expect(g))
        if customer < customers - 1:
            wait = done.plus(gaps[customer].capped(done.top()).negated()).reflected()
    return np.array(values)


def derivatives(function, theta, order=3, radius=None):
    """`function` and its derivatives at the number `theta`, stacked along a new first axis.

    They are those of a polynomial through nine points, so `function` must be smooth within `radius` of
    `theta`: by default, a tenth of it. Take less near saturation on a long run, or near a kink.
    """
    radius = 0.1 * (abs(theta) or 1.0) if radius is None else radius
    points = np.polynomial.chebyshev.chebpts2(9)
    values = np.array([function(theta + radius * point) for point in points])
    series = np.tensordot(np.linalg.inv(np.vander(points, increasing=True)), values, 1)
    return np.array([series[k] * math.factorial(k) / radius**k for k in range(order + 1)])


@dataclass(frozen=True)
class _Lattice:
    """`masses` at consecutive multiples of the spacing, from multiple `first` up."""

    first: int = 0
    masses: np.ndarray | tuple = ()

    @property
    def end(self):
        return self.first + len(self.masses)

    def __add__(self, other):
        if not (len(self.masses) and len(other.masses)):
            return self if len(self.masses) else other
        first = min(self.first, other.first)
        masses = np.zeros(max(self.end, other.end) - first)
        for part in (self, other):
            masses[part.first - first : part.end - first] += part.masses
        return _Lattice(first, masses)

    def convolve(self, other):
        return _Lattice(self.first + other.first, signal.fftconvolve(self.masses, other.masses))

    def cut(self, index):
        """The parts below `index`, and from it up."""
        at = int(np.clip(index - self.first, 0, len(self.masses)))
        return _Lattice(self.first, self.masses[:at]), _Lattice(self.first + at, self.masses[at:])

    def trimmed(self):
        droppable = np.count_nonzero(np.cumsum(np.abs(self.masses[::-1])) < NEGLIGIBLE)
        return self.cut(self.end - droppable)[0]


@dataclass(frozen=True)
class _Law:
    """`weights` at the `atoms`, and a continuous part on a `lattice`."""

    atoms: np.ndarray
    weights: np.ndarray
    lattice: _Lattice
    spacing: float

    def plus(self, other):
        """The law of the sum of two independent times."""
        if len(self.atoms) * len(other.atoms) > MOST_ATOMS:
            return _Law(np.zeros(0), np.zeros(0), self.lattice + self.spread(), self.spacing).plus(other)
        lattice = self.lattice.convolve(other.lattice + other.spread()) + self.spread().convolve(other.lattice)
        # Rounding lets sums that are equal on paper tie.
        atoms, index = np.unique(np.add.outer(self.atoms, other.atoms).ravel().round(12), return_inverse=True)
        weights = np.bincount(index, np.outer(self.weights, other.weights).ravel())
        return _Law(atoms, weights, lattice, self.spacing)

    def spread(self):
        """The atoms on the lattice. A cubic B-spline keeps each mean, and adds a constant variance."""
        if not len(self.atoms):
            return _Lattice()
        cells, part = np.divmod(self.atoms / self.spacing, 1)
        rest = 1 - part
        shares = np.array([rest**3, 4 - 3 * part**2 * (1 + rest), 4 - 3 * rest**2 * (1 + part), part**3]) / 6
        index = (cells - cells.min()).astype(int) + np.arange(4)[:, None]
        return _Lattice(int(cells.min()) - 1, np.bincount(index.ravel(), (shares * self.weights).ravel()))

    def top(self):
        return max(self.atoms.max(initial=0), self.lattice.end * self.spacing)

    def capped(self, limit):
        """The far tail gathered just past `limit`: any gap that long empties the queue."""
        kept, far = self.lattice.cut(math.ceil(limit / self.spacing) + 4)
        gathered = _Lattice(kept.end, np.array([np.sum(far.masses)])) if len(kept.masses) else far
        return _Law(self.atoms, self.weights, kept + gathered, self.spacing)

    def negated(self):
        lattice = _Lattice(1 - self.lattice.end, self.lattice.masses[::-1])
        return _Law(-self.atoms, self.weights, lattice, self.spacing)

    def reflected(self):
        """The law of max(time, 0)."""
        lattice, busy = self.lattice.cut(0)[1].trimmed(), self.atoms > 0
        idle = 1 - np.sum(lattice.masses) - self.weights[busy].sum()
        return _Law(np.append(self.atoms[busy], 0), np.append(self.weights[busy], idle), lattice, self.spacing)

    def expect(self, g):
        """`g` is averaged over each cell of the lattice, so that a jump inside one counts in proportion."""
        cells = np.arange(self.lattice.first, self.lattice.end)
        offsets = (np.arange(8) + 0.5) / 8 - 0.5
        points = np.maximum(offsets[:, None] + cells, 0) * self.spacing
        on_cells = np.asarray(g(points.ravel()), float).reshape(points.shape).mean(0)
        return np.sum(on_cells * self.lattice.masses) + np.sum(np.asarray(g(self.atoms), float) * self.weights)


def _each_step(laws, steps, spacing):
    if not isinstance(laws, list | tuple):
        return [_discretise(laws, spacing)] * steps
    if len(laws) != steps:
        raise ValueError(f"Expected one law for each of {steps} steps, but got {len(laws)}.")
    return [_discretise(law, spacing) for law in laws]


def _discretise(law, spacing, weight=1.0):
    if isinstance(law, Mixture):
        parts = [_discretise(c, spacing, weight * w) for c, w in zip(law.components, law.weights, strict=True)]
        atoms, weights = np.concatenate([(part.atoms, part.weights) for part in parts], axis=1)
        return _Law(atoms, weights, sum((part.lattice for part in parts), _Lattice()), spacing)
    if isinstance(law, Sample | Real):
        atoms = np.atleast_1d(np.asarray(law.values if isinstance(law, Sample) else law, float))
        return _Law(atoms, np.full(len(atoms), weight / len(atoms)), _Lattice(), spacing)
    return _Law(np.zeros(0), np.zeros(0), _continuous(law, spacing, weight), spacing)


def _continuous(law, spacing, weight):
    """Differences of the survival function's averages over the cells are masses that keep the mean."""
    low, high = law.support()
    first, last = math.floor(low / spacing), math.ceil(law.isf(NEGLIGIBLE) / spacing)
    if last - first > MOST_POINTS:
        raise ValueError(f"The tail reaches {last * spacing:.3g}, too far for the lattice. Widen the spacing.")
    edges = np.arange(first, last + 1) * spacing
    inside = np.clip(edges, low, high)
    roots, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(inside)
    survival = law.sf(inside[:-1, None] + widths[:, None] * (roots + 1) / 2)
    averages = ((survival * weights / 2).sum(1) * widths + inside[:-1] - edges[:-1]) / spacing
    return _Lattice(first, -weight * np.diff(averages, prepend=1, append=0))
