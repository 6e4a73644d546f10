from pathlib import Path

import pytest
from matplotlib.figure import Figure

import jaxqueue as jq

SWEEP = jq.Sweep.load(Path(__file__).parents[1] / "promises" / "samples" / "v1_sweep")


def test_each_curve_follows_one_value_of_the_other_parameter():
    ax = jq.plot.curves(SWEEP, "Service", derivative=("gap", "Service"), ax=Figure().subplots())
    assert [line.get_ydata().tolist() for line in ax.lines] == SWEEP.mean[2]["gap"]["Service"].reshape(2, 2).tolist()
    assert [line.get_label() for line in ax.lines] == ["1", "2"]
    assert len({line.get_linestyle() for line in ax.lines}) == 2
    assert ax.get_xlabel() == "Service" and "derivative in gap, Service" in ax.get_ylabel()


def test_each_cell_of_a_heat_map_holds_its_setting():
    ax = jq.plot.heat_map(SWEEP, "gap", derivative="gap", ax=Figure().subplots())
    assert ax.collections[0].get_array().tolist() == SWEEP.mean[1]["gap"].reshape(2, 2).T.tolist()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("gap", "Service")


@pytest.mark.parametrize("plot", ["curves", "heat_map"])
@pytest.mark.parametrize(
    ("options", "message"),
    [({"x": "gapp"}, "Did you mean"), ({"derivative": ["gap"] * 3}, "order=3"), ({"derivative": 1}, "must name")],
)
def test_bad_input_is_refused(plot, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(jq.plot, plot)(SWEEP, **options)
