"""A station's step."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxqueue.distributions import Distribution
from jaxqueue.models.clock import Clock
from jaxqueue.models.events import EventModel, Ledger, Place
from jaxqueue.models.station.arrivals import Arrivals
from jaxqueue.models.station.customer_record import Entry, StationRecord
from jaxqueue.models.station.discipline import FirstInLine, Move, SharedRoom, inserted, ranked
from jaxqueue.models.station.gaps import Gap
from jaxqueue.models.station.head_of_line import Drawn, Head, advanced, any_of, chosen, first_of, pick


class State(NamedTuple):
    """Times count from the station's present: the latest start of a service, or change of shift."""

    heads: tuple[Head, ...]
    finishes: Float[Array, " capacity"]  # of the latest services, in falling order
    line: FirstInLine | SharedRoom
    shift: Int[Array, ""]  # the period that the present is in
    clock: Clock  # the present, within that period
    turn: Int[Array, ""]  # the class that the next step draws for
    ledger: Ledger


class Stepping(EventModel):
    """What a station holds, and how it moves. `Station` checks the arguments, and answers the drivers."""

    arrival: tuple[Arrivals | Distribution, ...]
    service: tuple[Distribution, ...]  # one for all classes, or one for each
    patience: tuple[Distribution | None, ...]
    servers: Int[np.ndarray, "..."]
    waiting_room: Int[np.ndarray, ""] | None
    period: Float[Array, ""] | None
    periods: int = eqx.field(static=True)
    _capacity: int = eqx.field(static=True, repr=False)
    _places: int = eqx.field(static=True, repr=False)

    _has_periods: ClassVar[bool] = True

    def init(self) -> State:
        heads, first = tuple(map(Head.first, range(len(self.arrival)))), jnp.zeros((), jnp.int32)
        if self.waiting_room is not None and len(heads) > 1:
            line = SharedRoom.empty(self._places)
        else:
            line = FirstInLine(jnp.zeros(self._places) if self._places else None)
        groups = [getattr(one, "group", None) for one in self.arrival]
        inputs = Drawn(self.arrival, self.service, self.patience, groups)
        unused = Drawn(*(tuple(None if one is None else jnp.zeros((), bool) for one in each) for each in inputs))
        ledger = Ledger(first, jnp.zeros(()), unused, jnp.zeros((), bool))
        return State(heads, jnp.zeros(self._capacity), line, first, Clock.zero(), first, ledger)

    def step(self, state: State, draws: Drawn) -> tuple[State, Entry]:
        """Look further for a class's next arrival, or else change shift, or else deal with one customer."""
        searches, move = self._next(state)
        on_duty = self._on_duty(state)
        happens = ~searches & (any_of([head.is_ready for head in state.heads]) | jnp.logical_not(state.line.is_empty))
        # With no server left to wait for, people still give up, but the clock has nowhere to go.
        elapsed = jnp.where(happens & (move.time < jnp.inf if self._is_impatient else True), move.time, 0.0)
        shift, clock = state.shift, state.clock
        if self.servers.ndim:
            left = jnp.maximum(self.period - clock.time, 0.0)  # pyright: ignore[reportOptionalOperand]
            changes = ~searches & (shift < self.periods) & (move.time >= left)
            happens, elapsed = happens & ~changes, jnp.where(changes, left, elapsed)
            shift, clock = shift + changes, pick(changes, Clock.zero(), clock.advance(elapsed))

        heads, exposure, used = self._drawn(state, draws, searches | (happens & move.takes_head), elapsed)
        finish = jnp.where(happens & move.served, move.customer.service, -jnp.inf)
        finishes, line = inserted(state.finishes - elapsed, finish), state.line.after(move, happens, elapsed)
        is_over = line.is_empty & (shift >= self.periods if self.servers.ndim else True)
        is_over &= ~any_of([head.customer.period < self.periods for head in heads])
        period = jnp.where(happens, move.customer.period, self._place(state).row)
        after = State(heads, finishes, line, shift, clock, state.turn, Ledger(period, exposure, used, is_over))
        work = jnp.sum(jnp.where(jnp.arange(self._capacity) < on_duty, jnp.clip(state.finishes, 0.0, elapsed), 0.0))
        return after._replace(turn=self._turn(after)), self._entry(move, happens, elapsed, state.shift, work)

    def _next(self, state: State) -> tuple[Array, Move]:
        """Whether some class has yet to find its next arrival, and what happens once all have."""
        free = ranked(state.finishes, self._on_duty(state))
        return any_of(self._searching(state)), state.line.move(state.heads, free, self.waiting_room, self._is_impatient)

    def _searching(self, state: State) -> list[Array]:
        return [~head.is_ready & (head.customer.period < self.periods) for head in state.heads]

    def _turn(self, state: State) -> Array:
        if len(state.heads) == 1:
            return state.turn
        searches, move = self._next(state)
        return jnp.where(searches, first_of(self._searching(state)), move.turn)

    def _on_duty(self, state: State) -> Array:
        servers = jnp.asarray(self.servers)
        return servers.at[state.shift].get(mode="clip") if servers.ndim else servers

    def _drawn(
        self, state: State, draws: Drawn, draws_now: Array, elapsed: Array
    ) -> tuple[tuple[Head, ...], Array, Drawn]:
        """The heads, of which one may move on to its next customer, and the ledger's exposure and uses."""
        heads, exposure, uses = [], jnp.zeros(()), []
        for place, (head, arrival) in enumerate(zip(state.heads, self.arrival, strict=True)):
            active = draws_now & (state.turn == place) if len(state.heads) > 1 else draws_now
            head = head._replace(customer=head.customer._replace(at=head.customer.at - elapsed))
            memoryless = isinstance(arrival, Arrivals) and arrival._is_memoryless
            new, moved, used = advanced(head, Drawn(*(own(each, place) for each in draws)), self.period, memoryless)
            heads.append(pick(active, new, head))
            exposure += jnp.where(active, moved, 0.0)
            uses.append(Drawn(*(active & one for one in used)))

        def gathered(each: Sequence[Any], used: Sequence[Array]) -> tuple[Any, ...]:
            used = used if len(each) == len(used) else [any_of(used)]
            return tuple(None if draw is None else one for draw, one in zip(each, used, strict=True))

        exposure = jnp.ones(()) if self.period is None else exposure / self.period
        return tuple(heads), exposure, Drawn(*map(gathered, draws, zip(*uses, strict=True)))

    def _entry(self, move: Move, happens: Array, elapsed: Array, shift: Array, work: Array) -> Entry:
        who, present = move.customer, happens & (move.served | move.abandoned | move.blocked)
        arrival = who.offset if self.period is None else who.period * self.period + who.offset
        wait = jnp.where(present, move.wait, 0.0)
        sojourn = wait + jnp.where(happens & move.served, who.service, 0.0)
        fates = happens & move.served, happens & move.abandoned, happens & move.blocked
        record = StationRecord(arrival, who.period, who.priority, wait, sojourn, arrival + sojourn, *fates, present)
        return Entry(*record, who.offset, who.number, elapsed, shift, work)

    @property
    def _is_impatient(self) -> bool:
        return any(law is not None for law in self.patience) or self.waiting_room is not None

    @property
    def _rows(self) -> int:
        return self.periods

    def _place(self, state: State) -> Place:
        head = chosen(state.turn, state.heads)
        counter = head.draws * len(state.heads) + state.turn if len(state.heads) > 1 else head.draws
        return Place(counter, jnp.minimum(head.customer.period, self.periods - 1), head.draws)

    def _conditioned(self, inputs: Drawn, state: State) -> Drawn:
        def given(part: Distribution, head: Head) -> Distribution:
            if isinstance(part, Gap):
                assert self.period is not None
                return part._given(jnp.minimum(head.customer.period, self.periods - 1), head.reach(self.period))
            return part._map_parts(lambda inner: given(inner, head))

        return inputs._replace(gap=tuple(map(given, inputs.gap, state.heads)))


def own(each: Sequence[Any], place: int) -> Any:
    return each[place if len(each) > 1 else 0]
