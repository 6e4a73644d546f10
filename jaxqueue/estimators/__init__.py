"""Estimators of derivatives, and the choice among them."""

from jaxqueue.estimators.base import BiasWarning, Method
from jaxqueue.estimators.finite_difference import FiniteDifference
from jaxqueue.estimators.ipa import IPA
from jaxqueue.estimators.leibniz.lindley import lindley_step
from jaxqueue.estimators.leibniz.method import Leibniz
from jaxqueue.estimators.scores.hybrid import Hybrid
from jaxqueue.estimators.scores.score import Score
from jaxqueue.estimators.weak.method import Weak

__all__ = ["IPA", "BiasWarning", "FiniteDifference", "Hybrid", "Leibniz", "Method", "Score", "Weak", "lindley_step"]
