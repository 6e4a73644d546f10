"""Models: each is its inputs, a starting state and a step. They know nothing of derivatives or batches."""

from jaxqueue.models.base import Model
from jaxqueue.models.brownian.orthant import OrthantBrownian
from jaxqueue.models.brownian.reflected import ReflectedBrownian
from jaxqueue.models.event_graphs.dense import MaxPlus
from jaxqueue.models.event_graphs.line import ForkJoin, Kanban, Line
from jaxqueue.models.event_graphs.project import EventGraph, Project
from jaxqueue.models.queue import Queue
from jaxqueue.models.routing import QueueingNetwork
from jaxqueue.models.station import PoissonArrivals, RenewalArrivals, Station

__all__ = [
    "EventGraph",
    "ForkJoin",
    "Kanban",
    "Line",
    "MaxPlus",
    "Model",
    "OrthantBrownian",
    "PoissonArrivals",
    "Project",
    "Queue",
    "QueueingNetwork",
    "ReflectedBrownian",
    "RenewalArrivals",
    "Station",
]
