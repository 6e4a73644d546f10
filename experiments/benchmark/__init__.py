"""The tables of docs/performance.md."""

from experiments import pages
from experiments.benchmark import choice, costs, jumps, policy, precision, rivals, routing, scale, station, vectors

TABLES = {
    "mm1": rivals.queue_table,
    "models": rivals.models_table,
    **station.TABLES,
    "routing": routing.table,
    **scale.TABLES,
    "precision": precision.table,
    "jumps": jumps.table,
    **policy.TABLES,
    "families": costs.families_table,
    "growth": costs.growth_table,
    "start": costs.start_table,
}


def main() -> None:
    for name, table in TABLES.items():
        pages.publish("performance.md", name, table())
    vectors.main()
    choice.main()
