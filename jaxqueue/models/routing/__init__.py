"""Networks of stations, through which customers are routed at random."""

from jaxqueue.models.routing.network import QueueingNetwork

__all__ = ["QueueingNetwork"]
