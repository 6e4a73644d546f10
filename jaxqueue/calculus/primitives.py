"""The verdict on each JAX primitive: smooth, a kink or a jump. One that is not listed here is a jump.

A verdict is about the floating-point operands. A whole number or a truth value that moves with θ has already jumped.
"""

import math
from enum import IntEnum


class Roughness(IntEnum):
    SMOOTH = 0
    KINK = 1
    JUMP = 2


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Linear in all their floating-point operands together.
LINEAR = _names(
    """broadcast_in_dim concatenate convert_element_type copy copy_p cumsum dynamic_slice dynamic_update_slice
    gather pad reduce_sum reshape rev scatter scatter-add slice split squeeze stack tile transpose unstack"""
)
ADDITIVE = LINEAR | _names("add add_any device_put name neg optimization_barrier reduce_window_sum scatter-sub sub")
# Linear on either side of a kink.
KINKED = _names("abs clamp cummax cummin max min reduce_max reduce_min sort top_k")
# Functions of one operand, entry by entry, that are smooth within their `DOMAINS`.
ELEMENTARY = _names(
    """acos acosh asin asinh atan atanh cbrt cos cosh digamma erf erf_inv erfc exp2 expm1 lgamma log1p
    logistic sin sinh tan tanh"""
)
PRODUCTS = _names("conv_general_dilated dot_general mul")
# Smooth where the base of a power, or a divisor, stays clear of 0.
POWERS = _names("div integer_pow pow rsqrt sqrt square")
COMPARISONS = _names("eq eq_to ge gt le le_to lt lt_to ne")
# Smooth within the ranges at which a density's formulas use them.
OF_DENSITIES = _names("igamma igammac polygamma regularized_incomplete_beta")

# The open interval on which each function is smooth and finite.
DOMAINS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["acos", "asin", "atanh", "erf_inv"], (-1.0, 1.0)),
    **dict.fromkeys(["digamma", "lgamma", "log"], (0.0, math.inf)),
    "acosh": (1.0, math.inf),
    "log1p": (-1.0, math.inf),
    "tan": (-math.pi / 2, math.pi / 2),
}

_SMOOTH = ADDITIVE | ELEMENTARY | PRODUCTS | POWERS | _names("cumlogsumexp cumprod exp log reduce_prod select_n")
_KINKS = KINKED | _names("reduce_window_max reduce_window_min scatter-max scatter-min")


def verdict(name: str) -> Roughness:
    """How rough a primitive's first result is, within its domain."""
    return Roughness.SMOOTH if name in _SMOOTH else Roughness.KINK if name in _KINKS else Roughness.JUMP
