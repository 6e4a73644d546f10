from typing import NamedTuple

import equinox as eqx
import jax

import jaxqueue as jq

SETTINGS = {"gain": 1.0, "offset": 0.0}


class Level(NamedTuple):
    level: jax.Array


class Amplifier(jq.Model):
    source: jq.Distribution
    length: int = eqx.field(static=True, default=1)

    def inputs(self):
        return self.source

    def init(self):
        return 0.0

    def step(self, state, draw):
        return state, Level(SETTINGS["gain"] * draw)


class Offset(jq.Distribution):
    value: float

    def quantile(self, u):
        return self.value + SETTINGS["offset"] + 0 * u


def test_users_classes_that_read_a_changed_global_are_traced_again(monkeypatch):
    def answers():
        result = jq.derivatives(lambda t: Amplifier(Offset(t)), 2.0, jq.Last("level"), order=0, paths=10)
        return result.mean[0], jq.simulate(Amplifier(Offset(2.0)), jax.random.key(0)).level[0]

    assert answers() == (2, 2)
    monkeypatch.setitem(SETTINGS, "gain", 3.0)
    assert answers() == (6, 6)
    monkeypatch.setitem(SETTINGS, "offset", 1.0)
    assert answers() == (9, 9)
