import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxqueue as jq
from tests.optimize.problems import WAIT_AND_IDLE, book


@pytest.fixture(scope="module")
def best():
    return jq.minimize(book, np.ones(5), WAIT_AND_IDLE, rtol=0.02)


def test_convergence_shows_each_step_and_the_final_value(best):
    steps, final = jq.plot.convergence(best, ax=Figure().subplots()).lines
    np.testing.assert_allclose(steps.get_xydata(), [(step.simulated, step.value) for step in best.history])
    assert final.get_ydata()[0] == best.value


def test_a_schedule_has_a_bar_from_each_appointment_to_the_next(best):
    ax = jq.plot.schedule([10, 0, 15], service_mean=12, ax=Figure().subplots())
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0, 10), (10, 0), (10, 15)]
    assert list(ax.lines[0].get_xdata()) == [0, 10, 10, 25]
    assert ["±" in text.get_text() for text in jq.plot.schedule(best, ax=Figure().subplots()).texts] == [True] * 5


@pytest.mark.parametrize("gaps", [[1, -1], 3.0, [], [1, np.nan], {"a": 1}])
def test_a_schedule_needs_a_list_of_gaps(gaps):
    with pytest.raises((TypeError, ValueError), match="gaps"):
        jq.plot.schedule(gaps)


def test_convergence_needs_an_optimum():
    with pytest.raises(TypeError, match="must come from"):
        jq.plot.convergence([1.0])
