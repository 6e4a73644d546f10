"""Estimate a quantile and its gradient.

A pilot run brackets the quantile, and finds the atoms in the bracket. The main run measures the distribution function
F across it. The quantile is where F crosses q, and its error is how far that crossing moves within F's own error.

Where there is a density f, the gradient is -∇F / f, both from a kernel, with errors by the delta method. On an atom
it is the atom's own velocity, provided that all the paths there move together.
"""

import contextlib
from collections.abc import Callable, Hashable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxqueue.calculus.marks import continuous, displacement
from jaxqueue.caveats import Caveat, Kind, Refusal, of_kind
from jaxqueue.drivers.measuring import bracket, means
from jaxqueue.drivers.measuring.bracket import Table
from jaxqueue.drivers.measuring.means import Means, Request
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.engine.moments import Summary, Tally
from jaxqueue.estimators import IPA, Method
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.measures import Quantile

_KERNELS = 17
_LEAST_PILOT = 8192
_SURE = 4.5  # standard errors of F, within which the quantile is taken to lie
_TOGETHER = 0.05  # Velocities that differ by more than this share are not one velocity.
_CAVEAT = Caveat(
    Kind.NOT_A_MEAN, "A quantile is not a mean: its estimate has a bias that shrinks faster than its standard error."
)
_STAIRS = Caveat(
    Kind.NOT_SMOOTH,
    "No input has a density, so the quantile moves in steps too fine for this run to see. The gradient is their trend.",
)


class Quantiles:
    """One quantile. It answers like `Means`."""

    def __init__(
        self, analysis: Analysis, name: Hashable, quantile: Quantile, method: Method | None, seed: int, paths: int
    ) -> None:
        self.analysis, self.arguments = analysis, (name, quantile, method, seed, paths)
        self.estimate, self.doubled = _Estimate(analysis, *self.arguments), False

    @property
    def requests(self) -> list[Request]:
        return self.estimate.requests

    @property
    def length(self) -> int:
        return self.estimate.length

    def run(self, paths: int) -> list[Summary]:
        if self.doubled:
            with jax.enable_x64():
                return self.estimate.run(paths)
        try:
            return self.estimate.run(paths)
        except Refusal as refusal:
            may_be_rounding = (
                bracket.precision().bits < 64 and not self.estimate.discrete and np.any(self.estimate.atoms)
            )
            if refusal.kind != Kind.NO_DERIVATIVE or not may_be_rounding:
                raise
            # Far from zero, float32 rounds a density into atoms. Those go away in float64, and true ones stay.
            with jax.enable_x64(), contextlib.suppress(TypeError, ValueError):
                finer = _Estimate(
                    Analysis(self.analysis.build, self.analysis.theta, self.analysis.order), *self.arguments
                )
                summaries = finer.run(paths)
                if finer.by_kernel:
                    self.estimate, self.doubled = finer, True
                    return summaries
            raise

    def caveats(self, position: int) -> list[Caveat]:
        return self.estimate.caveats()


class _Estimate:
    """A bracket and the run across it, in the precision that was set when it was made."""

    def __init__(
        self, analysis: Analysis, name: Hashable, quantile: Quantile, method: Method | None, seed: int, paths: int
    ) -> None:
        self.analysis, self.q, self.seed = analysis, quantile._q, seed
        self.term = quantile._pooled(finite=analysis.concrete.length is not None)
        means.require_true_field(analysis, self.term, "has no quantile")
        if analysis.order > 1:
            raise Refusal(Kind.NO_UNBIASED_METHOD, "A Quantile has only its first derivative here. Pass order=1.")
        if analysis.reading(self.term).function.shape:
            raise ValueError("A Quantile needs one number a step. Pick an entry with a function of the record.")
        tail = min(self.q, 1 - self.q)
        # A steady path holds many samples and may be very long, so its pilot is no larger than the run.
        least = min(_LEAST_PILOT, max(paths, 1024)) if self.term.kind == "SteadyState" else _LEAST_PILOT
        self.pilot = max(least, paths // 8, int(200 / tail))
        margin = min(6 * np.sqrt(self.q * (1 - self.q) * (1 / self.pilot + 1 / paths)), 0.98 * tail)
        # A share that equals q exactly must not fall short of it by rounding.
        self.target = self.q - min(1e-6, 1e-3 * tail)
        self.discrete = not any(law._has_density for law in input_checks.laws(analysis.plain_inputs))
        self.by_kernel, self.warm_up = False, 0
        shares = self.q + margin * np.linspace(-1, 1, bracket.LEVELS)
        table = self._tabulate(Analysis(analysis.build, analysis.theta, 0), shares)
        self._place_edges(table, shares)
        self._place_kernels(table, shares)
        edges, centres, widths = self.edges, self.centres, self.widths

        def smoothed(x: Array) -> Array:
            # The second clip changes nothing, but shows the reader of jaxprs that no moment of x is needed.
            u = jnp.clip(_clip((jnp.asarray(centres) - x) / jnp.asarray(widths)), -2, 2)
            return jnp.stack([u * (0.75 - 0.25 * u**2), 0.75 * (1 - u**2)])

        def counted(x: Array) -> Array:
            return x <= edges

        # Only the smoothed F is differentiated, so only it has a say in the method.
        request = self._request(analysis, name, smoothed if analysis.order else counted, method)
        functions = [counted, *[smoothed] * analysis.order, *[self._moved] * (analysis.order and len(self.atoms) > 0)]
        requests = [request._replace(readings=(analysis.reading(self.term, function),)) for function in functions]
        self.inner = means_of(analysis, requests, seed, cross=True, least=self.warm_up)
        self.requests = [request]

    @property
    def length(self) -> int:
        return self.inner.length

    def run(self, paths: int) -> list[Summary]:
        self.inner.run(paths)
        tally = self.inner.tally
        counted, *others = self.inner.split(np.arange(len(tally.mean)))
        rows = counted[0][0]
        value = self._crossing(tally.mean[rows])
        ends = {
            z: [self._crossing(tally.mean[rows] + sign * z * tally.stderr[rows], sign) for sign in (1, -1)]
            for z in (2, _SURE)
        }
        # Next to a jump of F this is a good part of the jump, and well inside an atom it is zero.
        stderr = max(abs(end - value) / z for z, pair in ends.items() for end in pair)
        summary = Summary([np.array([value])], [np.array([stderr])])
        if not self.analysis.order:
            return [summary]
        low, high = ends[_SURE]
        reach = _rounding(value)
        self.by_kernel = not np.any((self.atoms >= low - reach) & (self.atoms <= high + reach))
        if self.by_kernel:
            slopes, errors = self._kernel_gradient(tally, rows, others[0], value, high - low)
        else:
            cells = np.flatnonzero((self.edges[1:] >= low - reach) & (self.edges[:-1] < high + reach))
            slopes, errors = self._velocity(tally, rows, others[1][1], cells)
        return [Summary([*summary.mean, slopes], [*summary.stderr, errors])]

    def caveats(self) -> list[Caveat]:
        steady = of_kind(self.inner.caveats(0), Kind.WARM_UP, Kind.STILL_DRIFTING)
        return [_CAVEAT, *[_STAIRS] * (self.discrete and self.by_kernel), *steady]

    def _request(self, analysis: Analysis, name: Hashable, function: Callable, method: Method | None) -> Request:
        return means.judged(analysis, name, (self.term,), (analysis.reading(self.term, function),), method, self.seed)

    def _tabulate(self, analysis: Analysis, shares: Float[np.ndarray, " levels"]) -> Table:
        template = self._request(analysis, None, lambda x: x <= 0, IPA())

        def count(points: np.ndarray) -> tuple[np.ndarray, int]:
            # An undefined number must be reported, and not be counted as a large one.
            reading = analysis.reading(self.term, lambda x: jnp.where(jnp.isnan(x), jnp.nan, x <= points))
            # The seed is one that no user's run has, so that the bracket is independent of the estimate.
            run = means_of(analysis, [template._replace(readings=(reading,))], self.seed + 2**64, least=self.warm_up)
            below = run.run(self.pilot)[0].mean[0][0]
            self.warm_up = run.warm_up
            return below, run.length

        return bracket.tabulate(count, shares[0], shares[-1])

    def _place_edges(self, table: Table, shares: Float[np.ndarray, " levels"]) -> None:
        """Where the main run measures F: on both sides of each atom, and at even shares elsewhere."""
        cells, masses, sizes = table.cells(shares), np.diff(table.below), np.diff(table.points)
        places, spanned = table.quantiles(shares), np.arange(cells[0], cells[-1] + 1)
        heavy = spanned[table.single[spanned] & (masses[spanned] > shares[1] - shares[0])]
        span = table.points[cells[-1] + 1] - table.points[cells[0]]
        # Far from zero every floating-point number is heavy. That is rounding, unless one stands out.
        stands_out = masses[heavy] * span > 4 * masses[spanned].sum() * sizes[heavy]
        coarse = self.discrete or span < 4 * _rounding(places[-1])
        self.atoms = table.points[1:][heavy if coarse else heavy[stands_out]]
        self.lattice = self.discrete or bool(np.any((masses[spanned] == 0) & (sizes[spanned] > span / 100)))
        outer = [places[0] - _rounding(places[0]), places[-1] + _rounding(places[-1])]
        sides = [table.points[cells], table.points[cells + 1]] if len(heavy) else [places]
        self.edges = np.sort(_representable(np.concatenate([outer, *sides])))
        self.single = np.isin(self.edges[1:], table.points[1:][heavy])

    def _place_kernels(self, table: Table, shares: Float[np.ndarray, " levels"]) -> None:
        """Each kernel is as wide as the nearer of its neighbours allows, and never reaches an atom."""
        self.centres = _representable(table.quantiles(np.linspace(shares[0], shares[-1], _KERNELS)))
        reach = (shares[-1] - shares[0]) / 8 * min((self.pilot / _LEAST_PILOT) ** 0.25, 3)
        middles = np.clip(np.linspace(shares[0], shares[-1], _KERNELS), shares[0] + reach, shares[-1] - reach)
        before, at, after = (table.quantiles(middles + step) for step in (-reach, 0, reach))
        widths = np.minimum((after - before) / 2, 2 * np.minimum(at - before, after - at))
        room = np.abs(self.centres[:, None] - self.atoms).min(1, initial=np.inf)
        least = bracket.precision().eps * 2 * np.abs(self.centres)
        self.clear = (room > least) & (np.maximum(widths, least) > 0)
        # A kernel that is not clear is never used, but its numbers must stay finite.
        spare = max(np.abs(self.centres).max(), 1.0)
        self.widths = np.where(self.clear, np.minimum(np.maximum(widths, least), room), spare)

    def _moved(self, x: Array) -> Float[Array, " cells"]:
        """Zero, with the derivative of x in the cell that x is in."""
        return jnp.where((x > self.edges[:-1]) & (x <= self.edges[1:]), displacement(x), 0.0)

    def _crossing(self, below: Float[np.ndarray, " edges"], side: int = 0) -> float:
        """Where these values of F reach q. For an end of the interval, `side` is 1 below and -1 above."""
        if not side and not below[0] < self.target <= below.max():
            raise ValueError(
                f"The {self.q:g} quantile fell outside the bracket from a pilot run. Run more paths, or take "
                "a share further from one at which the distribution jumps."
            )
        reached = np.flatnonzero(below >= self.target)
        if not len(reached) or not reached[0]:
            return float(self.edges[0 if len(reached) else -1])
        cell = reached[0] - 1
        share = (self.target - below[cell]) / (below[cell + 1] - below[cell])
        # Within a cell of a lattice, F may rise anywhere.
        share = 1.0 if self.single[cell] else float(side < 0) if side and self.lattice else share
        return float(self.edges[cell + 1] - (1 - share) * (self.edges[cell + 1] - self.edges[cell]))

    def _kernel_gradient(
        self, tally: Tally, below: Int[np.ndarray, " edges"], smoothed: list[np.ndarray], value: float, doubt: float
    ) -> tuple[Float[np.ndarray, " parameters"], Float[np.ndarray, " parameters"]]:
        def at(rows: np.ndarray, places: np.ndarray, factors: np.ndarray | float = 1.0) -> np.ndarray:
            """The linear map from all the means to these rows' value at the quantile."""
            picker = np.zeros(len(tally.mean))
            picker[rows] = factors * np.array([np.interp(value, places, unit) for unit in np.eye(len(rows))])
            return picker

        mass_rows = smoothed[0][0, 1]
        kernel, crossing = at(mass_rows, self.centres), at(below, self.edges)
        if np.any(kernel[mass_rows][~self.clear]):
            raise self._near_a_jump()
        mass = float(kernel @ tally.mean)
        if mass <= 0:
            raise ValueError(f"Too few paths came near the {self.q:g} quantile. Run more paths.")
        density = mass / float(np.interp(value, self.centres, self.widths))
        # An interval far wider than the density accounts for spans a gap in the distribution.
        if doubt * density > 8 * _SURE * float(crossing @ tally.stderr) + 2 * mass:
            raise self._near_a_jump()
        seen = self.clear & (tally.mean[mass_rows] > 0)
        slopes, errors = [], []
        for rows in smoothed[1][:, 0]:
            flow = at(rows, self.centres, self.widths)
            slopes.append(slope := -float(flow @ tally.mean) / mass)
            # The gradient changes along the bracket, and so inherits the quantile's own error.
            along = -(self.widths * tally.mean[rows])[seen] / tally.mean[mass_rows][seen]
            shares = (self.centres[seen] - value) * density
            trend = np.polyfit(shares, along, 1)[0] if len(np.unique(shares)) > 2 else 0.0
            moves = -(flow + slope * kernel) / mass - trend * crossing
            errors.append(max(float(moves @ tally.covariance @ moves), 0.0) ** 0.5)
        return np.array(slopes), np.array(errors)

    def _velocity(
        self,
        tally: Tally,
        below: Int[np.ndarray, " edges"],
        moved: Int[np.ndarray, "parameters cells"],
        cells: Int[np.ndarray, " candidates"],
    ) -> tuple[Float[np.ndarray, " parameters"], Float[np.ndarray, " parameters"]]:
        """The one velocity of all the paths in the cells that may hold the quantile. Its error is their spread."""
        if self.requests[0].choice.method._steps_theta:
            raise Refusal(
                Kind.NO_UNBIASED_METHOD,
                f"The distribution jumps at the {self.q:g} quantile. Leave out method= to follow it.",
            )
        masses = np.diff(tally.mean[below])
        cells = cells[masses[cells] > 1e-6 * min(self.q, 1 - self.q)]
        steps = 1 if self.term.kind == "Last" else self.length - self.term.skip
        slopes = tally.mean[moved[:, cells]].sum(1) / masses[cells].sum()
        spread = np.zeros(len(slopes))
        for cell in cells:
            for i, row in enumerate(moved[:, cell]):
                own, rows = tally.mean[row] / masses[cell], [row, below[cell + 1], below[cell]]
                weights = np.array([1, -own, own])
                variance = weights @ tally.covariance[np.ix_(rows, rows)] @ weights * tally.paths
                # The covariances are sums of rounded products, which leaves some variance where there is none.
                variance -= 8 * bracket.precision().eps * tally.paths * (np.abs(weights) @ tally.stderr[rows]) ** 2
                within = np.sqrt(max(variance, 0.0) * steps / masses[cell])
                spread[i] = max(spread[i], abs(own - slopes[i]) + within)
        if self.term.kind == "Average" and not self.analysis.concrete._has_events and 1 < self.length <= 1024:
            spread = np.maximum(spread, self._spread_over_steps(cells, slopes))
        if np.any(spread > _TOGETHER * np.abs(slopes)):
            raise self._near_a_jump()
        return slopes, spread

    def _spread_over_steps(
        self, cells: Int[np.ndarray, " candidates"], slopes: Float[np.ndarray, " parameters"]
    ) -> Float[np.ndarray, " parameters"]:
        """Steps may part company in the same way on every path, which no variance shows."""
        low, high = self.edges[[cells[0]]], self.edges[[cells[-1] + 1]]
        term = replace(self.term, kind="Each", skip=0)
        reading = self.analysis.reading(
            term, lambda x: jnp.where((x > low) & (x <= high), 1.0, 0.0) * _unit_and_shift(x)
        )
        request = self.requests[0]._replace(terms=(term,), readings=(reading,))
        values, moves = Means(self.analysis, [request], self.seed).run(1024)[0].mean
        masses, moves = values[0, self.term.skip :, 0], moves[:, self.term.skip :, 1]
        seen = masses > 0.01
        return np.abs(moves[:, seen] / masses[seen] - slopes[:, None]).max(1, initial=0.0)

    def _near_a_jump(self) -> Refusal:
        return Refusal(
            Kind.NO_DERIVATIVE,
            f"The {self.q:g} quantile is at or too near a time at which the distribution jumps, such as a wait of 0, "
            "and the times there do not all move alike, so it may have no derivative. Run more paths, take a share "
            "further from the jump, or pass order=0.",
        )


def _unit_and_shift(x: Array) -> Float[Array, " 2"]:
    return jnp.stack([jnp.ones_like(x), displacement(x)])


def _rounding(x: float) -> float:
    """How far apart two sums may land that are both `x` on paper."""
    return float(max(4 * float(bracket.precision().eps) * abs(x), float(bracket.precision().tiny)))


def _representable(x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    return x.astype(bracket.precision().dtype).astype(float)


@continuous
def _clip(u: Array) -> Array:
    # What follows has no slope at ±1, so a tie there is harmless, and is hidden from the search for ties.
    value = jax.lax.stop_gradient(u)
    return jnp.where(jnp.abs(value) < 1, u, jnp.sign(value))
