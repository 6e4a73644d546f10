"""How a search closed in on its optimum."""

import numpy as np
from matplotlib.axes import Axes

from jaxqueue.engine.moments import critical_value
from jaxqueue.optimize import Optimum
from jaxqueue.plot import style


def convergence(optimum: Optimum, *, ax: Axes | None = None) -> Axes:
    """Draw the objective as each step estimated it, against the work done, beside its final value from fresh paths.

    Args:
        optimum: From `jq.minimize`.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        TypeError: If `optimum` does not come from `jq.minimize`.

    Example:
        >>> import jaxqueue as jq
        >>> def desk(rate):
        ...     return jq.Queue(arrival=jq.Exponential(rate=1.5), service=jq.Exponential(rate=rate))
        >>> best = jq.minimize(desk, 5.0, jq.SteadyState("sojourn"), cost=lambda rate: 0.1 * rate**2)
        >>> from matplotlib.figure import Figure
        >>> ax = jq.plot.convergence(best, ax=Figure().subplots())
    """
    if not isinstance(optimum, Optimum):
        raise TypeError(f"optimum must come from jq.minimize, but is {optimum!r:.60}.")
    ax, width = style.axes(ax), critical_value(10**9)
    work, value, stderr = np.transpose([(step.simulated, step.value, step.stderr) for step in optimum.history])
    search, final = style.line(0, 2), style.line(1, 2)
    ax.plot(work, value, marker="o" if len(work) <= 50 else "", markersize=4, label="estimate at each step", **search)
    ax.fill_between(work, value - width * stderr, value + width * stderr, color=search["color"], **style.BAND)
    label = "final value, from fresh paths" + " (not converged)" * (not optimum.converged)
    ax.axhline(optimum.value, label=label, **final)
    reach = width * optimum.value_stderr
    ax.axhspan(optimum.value - reach, optimum.value + reach, color=final["color"], **style.BAND)
    ax.set(xscale="log", xlabel="customers simulated", ylabel="objective")
    ax.legend(frameon=False, handlelength=3.5, title="with 95% intervals")
    return ax
