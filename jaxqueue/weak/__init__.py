"""Weak derivatives of distributions, as triples `(c, plus, minus)`, and their calculus in the (max,+) algebra.

References:
    B. Heidergott, *Analyticity of transient (max,+)-linear stochastic systems*, Eurandom report 99030, 1999.
"""

from jaxqueue.weak.families import derivative
from jaxqueue.weak.triple import Triple, add, leibniz, multiply

__all__ = ["Triple", "add", "derivative", "leibniz", "multiply"]
