"""Differentiable queueing simulation in JAX."""


class BiasWarning(UserWarning):
    """A requested derivative is biased."""
