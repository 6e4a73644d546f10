import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxqueue as jq
from tests.models.station.days import SERVERS, WITHIN, chain, day


def test_a_day_shows_the_chains_values_within_its_bars_and_nothing_where_nobody_came():
    rate = np.array([2.0, 5.0, 0.0, 1.0])
    demand, staff, *outcomes = jq.plot.day(day(rate=rate), within=WITHIN, axes=Figure().subplots(4))
    np.testing.assert_allclose(demand.patches[0].get_data().values, rate)
    assert staff.patches[0].get_data().values.tolist() == SERVERS
    exact = chain(rate=rate)
    for ax, truth in zip(outcomes, (exact.wait, exact.service_level), strict=True):
        mean, edges, _ = ax.patches[0].get_data()
        assert edges.tolist() == [0, 3, 6, 9, 12] and np.isnan(mean).tolist() == [False, False, True, False]
        stderr = np.array([np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments() if len(bar)]) / (2 * 1.96)
        assert np.all(np.abs(mean - truth)[rate > 0] < 4.5 * stderr) and np.all(stderr < 0.02)


def test_bars_that_a_heavy_tail_makes_too_narrow_come_with_a_warning():
    with pytest.warns(RuntimeWarning, match="infinite variance"):
        jq.plot.day(day(service=jq.Pareto(mean=0.7, shape=1.5), patience=None), within=1, axes=Figure().subplots(4))


def test_what_cannot_be_drawn_is_refused_by_name():
    steady = jq.Station(arrival=jq.PoissonArrivals(rate=1.0), service=jq.Exponential(mean=0.5))
    with pytest.raises(ValueError, match="no day to draw"):
        jq.plot.day(steady, within=1.0)
    with pytest.raises(TypeError, match=r"takes a jq\.Station"):
        jq.plot.day(day, within=1.0)
    with pytest.raises(ValueError, match="within"):
        jq.plot.day(day(), within=-1.0)
    with pytest.raises(TypeError, match="four"):
        jq.plot.day(day(), within=1.0, axes=Figure().subplots())
