import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxqueue as jq
from tests.queues import mm1


def test_the_plot_shows_each_order_its_band_and_direct_simulation():
    series = jq.taylor(mm1, 0.7, jq.Last("wait"))
    ax = jq.plot.series(series, [0.6, 0.7, 0.8], ax=Figure().subplots())
    handles, labels = ax.get_legend_handles_labels()
    assert labels == ["order 1", "order 2", "direct simulation"] and "wait" in ax.get_ylabel()
    assert handles[0].get_linestyle() != handles[1].get_linestyle()
    np.testing.assert_allclose(handles[1].get_ydata(), series(handles[1].get_xdata()).mean)
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(series(0.8).mean + 1.96 * series(0.8).stderr, rel=1e-5)
    means, waits = handles[2].lines[0].get_data()
    exact = [jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=8)[-1] for mean in means]
    np.testing.assert_allclose(waits.astype(float), exact, rtol=0.025)


def test_only_a_series_can_be_plotted():
    with pytest.raises(TypeError, match="must come from"):
        jq.plot.series([1.0, 2.0])
