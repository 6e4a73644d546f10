"""The tables of docs/performance.md. `python -m experiments.benchmark [TABLE ...]` measures and writes them."""
