"""The next customer of each class. No later one is drawn until this one has been dealt with."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxqueue.models.clock import Clock

Tree = TypeVar("Tree")


class Customer(NamedTuple):
    at: Float[Array, "..."]  # the arrival, counted from the station's present, so that times stay small
    service: Float[Array, "..."]
    patience: Float[Array, "..."]
    priority: Int[Array, "..."]
    period: Int[Array, "..."]
    offset: Float[Array, "..."]  # the arrival, counted from the start of its period
    number: Int[Array, "..."]  # within the class, from 1


class Head(NamedTuple):
    """The search for a class's next arrival. It stops at the end of each period, which takes a spare step."""

    customer: Customer
    is_ready: Bool[Array, ""]  # the customer is an arrival, and not just how far the search has got
    excess: Float[Array, ""]  # by which the offset is rounded up
    owed: Float[Array, ""]  # of a gap that has passed the end of a period, or -1
    companions: Int[Array, ""]  # still to come in the customer's group
    draws: Int[Array, ""]  # so far, which tie the random numbers to the customer whatever the servers do

    @staticmethod
    def first(priority: int) -> "Head":
        zero, none = jnp.zeros(()), jnp.zeros((), jnp.int32)
        customer = Customer(zero, zero, zero, none + priority, none, zero, none)
        return Head(customer, jnp.zeros((), bool), zero, zero - 1, none, none)

    def reach(self, span: Float[Array, ""]) -> Float[Array, ""]:
        return jnp.maximum(span - self.customer.offset, 0.0)


class Drawn(NamedTuple):
    """One class's share of a step's draws. None is a time that is endless, or a group of one."""

    gap: Any
    service: Any
    patience: Any
    group: Any


def advanced(head: Head, drawn: Drawn, span: Float[Array, ""] | None, memoryless: bool) -> tuple[Head, Array, Drawn]:
    """The head after one more draw, the time that it has moved, and which of the draws were used."""
    before, gap, is_fresh = head.customer, drawn.gap, True
    if span is not None and not memoryless:
        is_fresh = head.owed < 0
        gap = jnp.where(is_fresh, gap, head.owed)
    follows = False if drawn.group is None else head.companions > 0
    if drawn.group is not None:
        gap, is_fresh = jnp.where(follows, 0.0, gap), is_fresh & ~follows
    reach = jnp.inf if span is None else head.reach(span)
    arrives = jnp.ones((), bool) if span is None else (gap < reach) | follows
    moved = gap if span is None else jnp.where(arrives, gap, reach)
    clock = pick(arrives, Clock(before.offset, head.excess).advance(moved), Clock.zero())
    patience = jnp.full((), jnp.inf) if drawn.patience is None else drawn.patience
    period, number = before.period + ~arrives, before.number + arrives
    customer = Customer(before.at + moved, drawn.service, patience, before.priority, period, clock.time, number)
    owed = head.owed if memoryless or span is None else jnp.where(arrives, -1.0, gap - reach)
    companions = head.companions
    if drawn.group is not None:
        companions = jnp.where(follows, companions, jnp.where(arrives, jnp.round(drawn.group), 1).astype(jnp.int32)) - 1
    used = Drawn(is_fresh, arrives, arrives, arrives & jnp.logical_not(follows))
    return Head(customer, arrives, clock.excess, owed, companions, head.draws + 1), moved, used


def pick(condition: Bool[Array, "..."] | bool, yes: Tree, no: Tree) -> Tree:
    if isinstance(condition, bool):
        return yes if condition else no
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def chosen(turn: Int[Array, ""], options: Sequence[Tree]) -> Tree:
    result = options[-1]
    for place, option in enumerate(options[:-1]):
        result = pick(turn == place, option, result)
    return result


def first_of(conditions: Sequence[Bool[Array, ""]]) -> Int[Array, ""]:
    """The place of the first that holds, or the last place if none does."""
    result = jnp.full((), len(conditions) - 1, jnp.int32)
    for place in reversed(range(len(conditions) - 1)):
        result = jnp.where(conditions[place], place, result)
    return result


def any_of(conditions: Sequence[Any]) -> Any:
    return functools.reduce(jnp.logical_or, conditions)
