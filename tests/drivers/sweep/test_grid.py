import csv
import logging

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxqueue as jq
from tests.checking import assert_close
from tests.queues import mm1

WAIT, MEANS, PATHS = jq.Last("wait"), np.array([0.5, 0.7, 0.9]), 20_000


def pair(mean):
    """The second customer waits mean² / (1 + mean)."""
    return mm1(mean, customers=2)


def test_each_setting_matches_its_exact_derivatives():
    sweep = jq.sweep(pair, list(MEANS), WAIT, paths=PATHS)
    assert [mean.shape for mean in (*sweep.mean, *sweep.stderr)] == [(3,)] * 6
    assert sweep.thetas.tolist() == MEANS.tolist() and sweep.unbiased == (True,) * 3
    for i, m in enumerate(MEANS):
        assert_close(sweep[i], [m**2 / (1 + m), 1 - (1 + m) ** -2, 2 * (1 + m) ** -3], 0.012)
        assert [mean[i] for mean in sweep.mean] == list(jq.derivatives(pair, m, WAIT, paths=PATHS).mean)


def test_settings_share_their_random_numbers():
    sweep = jq.sweep(pair, [0.7, 0.7001], WAIT, paths=PATHS)
    assert np.diff(sweep.mean[0])[0] / 0.0001 == pytest.approx(sweep.mean[1][0], rel=0.01)


def test_further_settings_compile_nothing(caplog):
    def compilations(run):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            run()
        return caplog.text.count("Compiling")

    assert compilations(lambda: jax.jit(lambda x: x + 1)(1.0)) == 1
    for count in (1, 20):  # one by one, and side by side
        jq.sweep(pair, np.full(count, 0.6), WAIT, paths=PATHS)
    for count in (15, 20):
        assert compilations(lambda count=count: jq.sweep(pair, np.linspace(0.1, 3, count), WAIT, paths=PATHS)) == 0


def test_vectors_and_dicts_gain_a_leading_axis():
    rows = np.array([[1.0, 0.5], [2.0, 0.7], [1.0, 0.9]])
    vector = jq.sweep(lambda t: mm1(t[1], 2, t[0]), rows, WAIT, paths=PATHS)
    named = jq.sweep(lambda t: mm1(t["s"], 2, t["a"]), {"a": rows[:, 0], "s": list(rows[:, 1])}, WAIT, paths=PATHS)
    assert [mean.shape for mean in vector.mean] == [(3,), (3, 2), (3, 2, 2)]
    np.testing.assert_allclose(named.mean[2]["a"]["s"], vector.mean[2][:, 0, 1], rtol=1e-5)
    np.testing.assert_allclose(named.stderr[1]["s"], vector.stderr[1][:, 1], rtol=1e-5)
    assert named.thetas["a"].tolist() == [1, 2, 1]


@pytest.mark.parametrize(("name", "column"), [("mean", "theta.mean"), ('=1+1,"x"', '=1+1,"x"')])
def test_the_table_is_tidy_and_names_stay_text(name, column, tmp_path):
    sweep = jq.sweep(lambda theta: pair(theta[name]), {name: MEANS}, WAIT, paths=PATHS)
    slopes = sweep.to_frame().query("order == 1")
    assert slopes["setting"].tolist() == [0, 1, 2] and slopes[column].tolist() == MEANS.tolist()
    assert slopes["mean"].tolist() == sweep.mean[1][name].tolist()
    assert "3 settings" in repr(sweep)
    sweep.to_csv(tmp_path / "table.csv")
    rows = list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))
    assert [float(row[4]) for row in rows[2::3]] == slopes["mean"].tolist()
    assert rows[2][3].lstrip("'") == name and not any(cell.startswith("=") for row in rows for cell in row)


def test_a_biased_method_warns_once():
    with pytest.warns(jq.BiasWarning) as caught:
        sweep = jq.sweep(pair, MEANS, WAIT, method=jq.IPA(), paths=100)
    assert len(caught) == 1 and sweep.unbiased == (True, True, False)
    assert "(biased)" in jq.plot.curves(sweep, derivative=["theta"] * 2, ax=Figure().subplots()).get_ylabel()


@pytest.mark.parametrize(
    ("thetas", "measure", "message"),
    [
        (0.7, WAIT, "leading axis"),
        ([], WAIT, "leading axis"),
        ({"a": [1, 2], "b": [1]}, WAIT, r"\['b'\] has shape \(1,\)"),
        ([MEANS, MEANS], WAIT, "settings or of parameters"),
        ([0.5, np.nan], WAIT, r"thetas\[1\] must be a finite"),
        ([0.5, -1], WAIT, r"At setting 1 \(theta = -1\)"),
        ([0.5, 1.5], jq.SteadyState("wait"), "At setting 1 .* load is 1.5"),
        (MEANS, {"wait": WAIT}, "one measure"),
    ],
)
def test_bad_input_is_refused_before_any_work(thetas, measure, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jq.sweep(pair, thetas, measure, paths=2**31 - 1)
