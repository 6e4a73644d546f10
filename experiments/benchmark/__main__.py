import sys

from experiments import pages
from experiments.benchmark import costs, precision, rivals

TABLES = {
    "mm1": rivals.queue_table,
    "models": rivals.models_table,
    "precision": precision.table,
    "families": costs.families_table,
    "growth": costs.growth_table,
    "start": costs.start_table,
}

if unknown := set(sys.argv[1:]) - set(TABLES):
    sys.exit(f"Unknown table {unknown.pop()!r}. Choose from {', '.join(TABLES)}.")
for name in sys.argv[1:] or TABLES:
    pages.publish("performance.md", name, TABLES[name]())
