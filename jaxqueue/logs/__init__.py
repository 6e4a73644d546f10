"""From a real log to a model: `read` a spreadsheet of visits, then `fit` a queue to it."""

from jaxqueue.logs.fitting.queue import Fit, fit
from jaxqueue.logs.log import Log
from jaxqueue.logs.reading.reader import read

__all__ = ["Fit", "Log", "fit", "read"]
