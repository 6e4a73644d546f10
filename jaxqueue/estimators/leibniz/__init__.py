"""Autodiff plus the term for each moving boundary. `lindley.py` has the idea."""
