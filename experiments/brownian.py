"""The bias of Euler steps beside the bridge, and a queue's approach to its Brownian limit."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

import jaxqueue as jq
from experiments import figures, pages
from jaxqueue.models.brownian.reflected import EULER_BIAS

MOTION = {"drift": -0.5, "volatility": 1.0, "horizon": 16.0}
STEPS = np.array([16, 32, 64, 256, 1024])
LOADS = np.array([0.7, 0.8, 0.9, 0.95, 0.98])
# The second derivative's estimate is skewed, so its interval needs many paths. Lower loads can afford more.
QUEUE_PATHS = [32_768, 16_384, 8192, 4096, 2048]
GAPS, PHASES = jq.Gamma(mean=1.0, shape=4), 2


def errors(scheme: Any) -> np.ndarray:
    """For each number of steps, the mean level's error and its standard error."""
    exact = float(jq.exact.brownian_level(**MOTION))

    def run(steps: int) -> tuple[float, float]:
        model = jq.ReflectedBrownian(**MOTION, steps=steps, scheme=scheme)
        result = jq.derivatives(lambda _: model, 0.0, jq.Last("level"), order=0, paths=1_000_000, seed=steps)
        return result.mean[0] - exact, result.stderr[0]

    return np.array([run(int(steps)) for steps in STEPS])


def bias() -> None:
    sizes, euler, bridge = MOTION["horizon"] / STEPS, errors("euler"), errors("bridge")
    predicted = -EULER_BIAS * MOTION["volatility"] * sizes**0.5
    rows = [
        [f"{size:.4g}", f"{law:.4f}", cell(*e), f"{e[0] / size**0.5:.3f}", cell(*b)]
        for size, law, e, b in zip(sizes, predicted, euler, bridge, strict=True)
    ]
    header = ["Step size Δ", "-0.5826 σ √Δ", "Euler", "Euler over σ √Δ", "Bridge"]
    pages.publish("brownian.md", "bias", pages.table(header, rows))
    figure, axes = figures.grid(1, 1, size=(5.5, 3.4))
    draw(axes, sizes**0.5, {"Euler steps": euler, "Bridge": bridge})
    axes.plot([0, 1], [0, -EULER_BIAS * MOTION["volatility"]], label="−0.5826 σ √Δ", **figures.EXACT)
    axes.set(xlabel="√Δ, the root of the step size", ylabel="Error in the mean level")
    axes.legend(frameon=False, title="With 95% bands")
    figures.save(figure, "brownian-bias")


def queue(mean: Any) -> jq.Queue:
    return jq.Queue(arrival=GAPS, service=jq.Gamma(mean=mean, shape=PHASES))


def limit(mean: Any) -> jq.ReflectedBrownian:
    return queue(mean).heavy_traffic()


def exact_waits() -> np.ndarray:
    def wait(mean: Any) -> Any:
        return jq.exact.erlang_wait(arrival=GAPS, service_mean=mean, phases=PHASES)

    with jax.enable_x64(True):
        return np.stack(
            [jax.jit(jax.vmap(f))(LOADS) for f in (wait, jax.jacfwd(wait), jax.jacfwd(jax.jacfwd(wait)))], 1
        )


def heavy_traffic() -> None:
    scale = (1 - LOADS[:, None]) ** np.arange(1, 4)

    def scaled(model: Any, field: str, paths: list[int]) -> np.ndarray:
        results = [jq.derivatives(model, x, jq.SteadyState(field), paths=paths[i], seed=i) for i, x in enumerate(LOADS)]
        return np.array([np.transpose([result.mean, result.stderr]) for result in results]) * scale[..., None]

    waits, levels = scaled(queue, "wait", QUEUE_PATHS), scaled(limit, "level", [20_000] * len(LOADS))
    exact = exact_waits() * scale
    rows = [
        [k, load, f"{exact[i, k]:.4f}", cell(*waits[i, k]), cell(*levels[i, k])]
        for k in range(3)
        for i, load in enumerate(LOADS)
    ]
    header = ["Order", "Load", "Queue, exact", "Queue, simulated", "Brownian, simulated"]
    pages.publish("brownian.md", "heavy-traffic", pages.table(header, rows))
    figure, panels = figures.grid(1, 3, size=(9, 3))
    labels = ["(1 − load) × wait", "(1 − load)² × first derivative", "(1 − load)³ × second derivative"]
    for k, axes in enumerate(panels):
        draw(axes, LOADS, {"Queue": waits[:, k], "Brownian": levels[:, k]})
        axes.plot(LOADS, exact[:, k], label="Queue, exact", **figures.EXACT)
        axes.set(xlabel="Load", ylabel=labels[k])
    panels[1].legend(frameon=False, loc="lower right", title="With 95% bands")
    figures.save(figure, "brownian-heavy-traffic")


def cell(mean: float, stderr: float) -> str:
    digits = 4 if stderr >= 1e-4 else 5
    return f"{mean:.{digits}f} ± {stderr:.{digits}f}"


def draw(axes: Axes, x: np.ndarray, series: dict[str, np.ndarray]) -> None:
    for rank, (label, estimates) in enumerate(series.items()):
        figures.estimates(axes, x, *estimates.T, label, rank, len(series))


def main() -> None:
    bias()
    heavy_traffic()
