"""Draw the figure of docs/taylor.md. Run it as `python -m experiments.taylor`."""

import numpy as np
from matplotlib.figure import Figure

import jaxqueue as jq
from experiments.pages import DOCS


def clinic(service_rate: float) -> jq.Queue:
    return jq.Queue(arrival=jq.Exponential(rate=1.0), service=jq.Exponential(rate=service_rate), customers=6)


def main() -> None:
    series = jq.taylor(clinic, 2.0, jq.Last("wait"), order=5, paths=1_000_000)
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    ax = jq.plot.series(series, np.linspace(1, 3, 9), ax=figure.subplots())
    ax.set(xlabel="service rate (expanded about 2)", ylabel="mean wait of customer 6")
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "taylor.png", dpi=110)
    rates = np.linspace(1.6, 2.4, 9)
    exact = np.array([jq.exact.mm1_wait(arrival_rate=1.0, service_rate=rate, customers=6)[-1] for rate in rates])
    print(series, f"Largest error from 1.6 to 2.4: {np.max(np.abs(series(rates).mean / exact - 1)):.2%}", sep="\n")


if __name__ == "__main__":
    main()
