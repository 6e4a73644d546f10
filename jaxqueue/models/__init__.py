"""Models: each is its inputs, a starting state and a step. They know nothing of derivatives or batches."""

from jaxqueue.models.base import Model
from jaxqueue.models.queue import Queue

__all__ = ["Model", "Queue"]
