"""The first-come, first-served queue."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus.marks import continuous
from jaxqueue.distributions import Deterministic, Distribution
from jaxqueue.distributions.base import namespace
from jaxqueue.distributions.first_step import Absent, Opening, gaps
from jaxqueue.models.base import Stability, times
from jaxqueue.models.brownian.heavy_traffic import brownian_limit
from jaxqueue.models.brownian.reflected import ReflectedBrownian
from jaxqueue.models.clock import Clock
from jaxqueue.models.walk import Pivot, Walk, lift

_GAP, _SERVICE = Pivot("gap", -1), Pivot("service", +1, lagged=True)


class QueueRecord(NamedTuple):
    """What happened to a customer.

    Attributes:
        wait: The time from arrival to the start of service.
        sojourn: The time from arrival to departure.
        idle: How long the customer's server had stood idle.
        departure: When the customer left.
    """

    wait: Float[Array, "..."]
    sojourn: Float[Array, "..."]
    idle: Float[Array, "..."]
    departure: Float[Array, "..."]


class _State(NamedTuple):
    """As the latest customer left things. Times count from that arrival, so they stay small."""

    free: Float[Array, ""]  # when the first server comes free
    others: Float[Array, " servers-1"] | None  # when the others do, in order
    wait: Float[Array, ""]
    clock: Clock


class Queue(Walk):
    """Customers served in order of arrival. The first arrives at time 0.

    With one server, this is Lindley's recursion: `wait[i + 1] = max(wait[i] + service[i] - gap[i], 0)`.
    With several it is Kiefer and Wolfowitz's, and each customer takes the server that came free first.

    The record's fields are `wait`, `sojourn`, `idle` and `departure`. `Average` and `SteadyState` also take
    `"queue_length"` (the time-average number waiting, by Little's law: the wait over the mean gap) and
    `"utilisation"` (the work that arrives for each server in a unit of time).

    Args:
        arrival: The gaps between arrivals. Gap `i` separates customers `i` and `i + 1`.
        service: The service times.
        customers: How many arrive. Leave it out for a steady state.
        servers: How many serve, from one common line.
        first_service: Replaces `service` for the first customer.
        backlog: The work ahead of the first customer, at each server.

    Raises:
        TypeError: If a time is not a distribution, or a count is not a whole number.
        ValueError: If a time can be negative, a count is below 1, or an array has the wrong number of entries.

    Example:
        >>> import jax, jaxqueue as jq
        >>> gap, service = jq.Deterministic(value=2.0), jq.Deterministic(value=1.0)
        >>> queue = jq.Queue(arrival=gap, service=service, customers=5, backlog=3.0)
        >>> print(jq.simulate(queue, jax.random.key(0)).wait)
        [3. 2. 1. 0. 0.]
    """

    arrival: Distribution
    service: Distribution
    first_service: Distribution | None
    backlog: Float[Array, ""]
    customers: int | None = eqx.field(static=True)
    servers: int = eqx.field(static=True)

    _length_name: ClassVar[str] = "customers"
    _nonnegative: ClassVar[bool] = True
    _growing: ClassVar[tuple[str, ...]] = ("departure",)
    _level_fields: ClassVar[tuple[str, ...]] = ("wait", "sojourn")
    _lowering: ClassVar[tuple[str, ...]] = ("gap",)
    _one_sided: ClassVar[tuple[str, ...]] = ("backlog",)

    def __init__(
        self,
        *,
        arrival: Distribution,
        service: Distribution,
        customers: int | None = None,
        servers: int = 1,
        first_service: Distribution | None = None,
        backlog: ArrayLike = 0.0,
    ) -> None:
        self.customers = count = None if customers is None else checks.count("customers", customers)
        self.servers = checks.count("servers", servers, most=10_000)
        self.arrival = times("arrival", arrival, count and count - 1, "one a gap, which is customers - 1")
        self.service = times("service", service, count, "one a customer")
        if first_service is not None:
            times("first_service", first_service, 1, "it serves one customer")
        self.first_service = first_service
        self.backlog = checks.nonnegative("backlog", backlog, rank=0)

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.customers

    def heavy_traffic(self) -> ReflectedBrownian:
        """The Brownian model whose `level` approximates the wait, ever better as the load nears 1.

            drift = load - 1,    volatility² = (gap variance + service variance / servers²) / mean gap

        Time keeps the queue's unit, the start is the backlog, and the scheme is the bridge. A finite queue gives
        one step for each gap, so the record runs from customer 2 to the last. All of it is differentiable in the
        queue's parameters. The approximation's own error is in no result's interval.

        Raises:
            ValueError: If the queue has no such limit. The message says why.

        Example:
            >>> import jaxqueue as jq
            >>> motion = jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=0.75)).heavy_traffic()
            >>> print(motion.drift, motion.volatility)
            -0.25 1.25
        """
        if self.first_service is not None:
            raise ValueError("The heavy-traffic limit has no place for first_service. Give initial work as backlog=.")
        return brownian_limit(self.arrival, self.service, self.servers, self.customers, self.backlog)

    def inputs(self) -> dict[str, Distribution]:
        service = self.service if self.first_service is None else Opening(self.first_service, self.service)
        inputs = {"gap": gaps(self.arrival), "service": service}
        if checks.is_traced(self.backlog) or self.backlog > 0:
            inputs["backlog"] = Opening(Deterministic(value=self.backlog), Absent())
        return inputs

    def init(self) -> _State:
        others = jnp.zeros(self.servers - 1) if self.servers > 1 else None
        return _State(jnp.zeros(()), others, jnp.zeros(()), Clock.zero())

    def _free(self, state: _State, draws: dict[str, Array]) -> Array:
        return state.free - draws["gap"]

    def _settle(self, state: _State, draws: dict[str, Array], level: Array) -> tuple[_State, QueueRecord]:
        # The backlog joins after the reflection, so that its derivative at 0 is the one from the right.
        backlog = draws.get("backlog", 0.0)
        wait = level + backlog
        sojourn = wait + draws["service"]
        clock = state.clock.advance(draws["gap"])
        record = QueueRecord(wait, sojourn, lift(level, self._free(state, draws)), clock.time + sojourn)
        if state.others is None:
            return _State(sojourn, None, wait, clock), record
        free = _insert(state.others + (backlog - draws["gap"]), sojourn)
        return _State(free[0], free[1:], wait, clock), record

    def _pivots(self) -> tuple[Pivot, ...]:
        return (_GAP, _SERVICE) if self.servers == 1 else ()

    def _threshold(self, pivot: Pivot, state: _State, draws: dict[str, Array]) -> Array:
        return state.free if pivot == _GAP else draws["gap"] - state.wait

    def _pasts(self, state: _State, level: Array) -> dict[str, Array]:
        return {"gap": state.free, "service": level}

    def _derived(self) -> dict[str, Callable[[Any], Array]]:
        def rate() -> Array:
            return 1 / jnp.mean(jnp.asarray(self.arrival.moments()[0]))

        return {
            "queue_length": lambda record: record.wait * rate(),
            "utilisation": lambda record: (record.sojourn - record.wait) * (rate() / self.servers),
        }

    def _blurs(self, inputs: dict[str, Distribution], fields: list[str]) -> bool:
        if "backlog" in inputs:
            return False
        gap, service = inputs["gap"], inputs["service"]
        if not service._has_atoms:
            # A departure less a sojourn is an arrival, which only the gaps can blur.
            return not (gap._has_atoms and {"departure", "sojourn"} <= {*fields})
        no_shows = all(law._has_density or not any(map(np.any, law.support())) for law in service._present_laws())
        return {*fields} <= ({"wait", "sojourn"} if no_shows else set() if gap._has_atoms else {"wait", "idle"})

    def _is_overloaded(self) -> Any:
        return self.service.moments()[0] >= self.servers * self.arrival.moments()[0]  # pyright: ignore[reportOperatorIssue]

    def _stability(self) -> Stability:
        gap, service = (np.float64(law.moments()[0]) for law in (self.arrival, self.service))  # pyright: ignore[reportArgumentType]
        with np.errstate(divide="ignore", invalid="ignore"):
            load = service / (self.servers * gap)
        if not load < 1 - 1e-6:
            return Stability(
                refusal=f"The load is {load:.4g}. At 1 or more the queue grows for ever, so it has no steady "
                "state. Lower the load, or measure a finite number of customers."
            )
        # One long service holds one server, however many others there are.
        drain, place = float(min(gap, gap * (1 - load) * self.servers)), sorted(self.inputs()).index("gap")
        relaxation = float(self._relaxation())
        return Stability(relaxation if np.isfinite(relaxation) else None, drain=drain, gaps=place)

    @np.errstate(divide="ignore", invalid="ignore")
    def _relaxation(self) -> Any:
        """The Brownian approximation's, plus the time to fill the servers and clear the backlog."""
        moments = [*self.arrival.moments(), *self.service.moments()]
        xp = namespace(moments, self.backlog)
        gap, gap_variance, service, service_variance = (xp.asarray(x, float) for x in moments)
        drift, variance = gap - service / self.servers, gap_variance + service_variance / self.servers**2
        filling = xp.where(service > 0, service + service_variance / service, 0.0) / gap
        steps = 1 + 2 * variance / drift**2 + filling + self.backlog / drift / 4
        return xp.where(drift > 1e-6 * gap, xp.where(xp.isfinite(steps), steps, xp.nan), xp.inf)


@continuous
def _insert(ordered: Float[Array, " n"], new: Float[Array, ""]) -> Float[Array, " n+1"]:
    """Insert into a sorted array. Unlike a sort, it costs one pass."""
    # Padded with infinities and not with `new`: XLA may compute a value twice, once with a fused multiply-add,
    # so that it does not equal itself.
    before = jnp.pad(ordered, (1, 0), constant_values=-jnp.inf)
    after = jnp.pad(ordered, (0, 1), constant_values=jnp.inf)
    return jnp.where(after < new, after, jnp.where(before < new, new, before))
