"""Models: each is its inputs, a starting state and a step. They know nothing of derivatives or batches."""

from jaxqueue.models.base import Model
from jaxqueue.models.brownian import ReflectedBrownian
from jaxqueue.models.dense import MaxPlus
from jaxqueue.models.event_graph import EventGraph, Project
from jaxqueue.models.line import ForkJoin, Kanban, Line
from jaxqueue.models.orthant import OrthantBrownian
from jaxqueue.models.queue import Queue

__all__ = [
    "EventGraph",
    "ForkJoin",
    "Kanban",
    "Line",
    "MaxPlus",
    "Model",
    "OrthantBrownian",
    "Project",
    "Queue",
    "ReflectedBrownian",
]
