"""Special functions for the simulation kernel: elementwise, branch-free, in float32 and float64.

XLA's own versions call scalar routines or loop on a CPU. These fuse and vectorise. The package is private.

Differentiable to any order:

    log(x)                                  x positive, finite and normal
    normal_quantile(u)                      0 < u < 1
    normal_log_survival(z)
    normal_hazard(z)                        density / survival

Without a derivative:

    standard_exponential(u)                 -log(u), for a uniform number

The unit-scale gamma, for shapes from 0.01 to 1e6. Values only: stop the gradient of what goes in.

    table = gamma_table(shape)              shape.shape + (entries,); build it outside the scan
    gamma_quantile(table, u)                a draw by inversion; never below the smallest normal number
    table = gamma_hazard_table(shape)       likewise, but a different table
    gamma_hazard(table, x)                  density / survival; finite for any x ≥ 0
    gamma_reverse_hazard(table, x)          density / cdf; finite for any x ≥ 0
    gamma_shape_series(shape, x, order)     (c_1, ..., c_order): at shape + ε, and the same cdf, x
                                            becomes x + c_1 ε + c_2 ε² + ...

A table's leading axes broadcast against `u` or `x`, and the result has the table's dtype, which is that of
`shape`. `gamma_quantile` is accurate down to u = 2^-33 in float32 and 2^-65 in float64, which is beyond
the reach of a uniform draw; further out it keeps falling, but more slowly than it should.
"""

from jaxqueue.distributions.special.elementary import log, standard_exponential
from jaxqueue.distributions.special.gamma_hazards import (
    gamma_hazard,
    gamma_hazard_table,
    gamma_reverse_hazard,
)
from jaxqueue.distributions.special.gamma_inverse import gamma_quantile, gamma_table
from jaxqueue.distributions.special.gamma_shape import gamma_shape_series
from jaxqueue.distributions.special.normal import normal_hazard, normal_log_survival, normal_quantile

__all__ = [
    "gamma_hazard",
    "gamma_hazard_table",
    "gamma_quantile",
    "gamma_reverse_hazard",
    "gamma_shape_series",
    "gamma_table",
    "log",
    "normal_hazard",
    "normal_log_survival",
    "normal_quantile",
    "standard_exponential",
]
