"""Scripts that produce the figures and tables in the docs. Run each as `python -m experiments.NAME`."""
