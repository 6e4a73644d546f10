"""The questions that people ask of a queue. Each function gives what one subcommand of `jaxqueue` prints."""

from jaxqueue.planning.analysis.analysis_answer import Analysis
from jaxqueue.planning.analysis.question import analyze
from jaxqueue.planning.appointments import AppointmentBook, book_appointments
from jaxqueue.planning.capacity import CapacityPlan, choose_capacity
from jaxqueue.planning.network import NetworkAnalysis, analyze_network
from jaxqueue.planning.routing import RoutingAnalysis
from jaxqueue.planning.staffing.plan import StaffingPlan
from jaxqueue.planning.staffing.staff import staff

__all__ = [
    "Analysis",
    "AppointmentBook",
    "CapacityPlan",
    "NetworkAnalysis",
    "RoutingAnalysis",
    "StaffingPlan",
    "analyze",
    "analyze_network",
    "book_appointments",
    "choose_capacity",
    "staff",
]
