"""Which input of a walk to condition on, and to what order that is sound.

Order `k` uses the pivot's density and `k - 2` of its derivatives, at the threshold. The trouble is at the ends
of the support, where the density is like `x ** (α - 1)`.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.smoothness import Roughness
from jaxqueue.distributions import Distribution
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, Verdict, tightest
from jaxqueue.models import Model, contract
from jaxqueue.models.walk import Pivot


def best(model: Model, inputs: PyTree[Distribution], order: int) -> tuple[Pivot | None, Verdict]:
    """The pivot that serves this order best. The parameters may be traced."""
    pivots = contract.pivots(model)
    if not pivots:
        limit = Limit(1, "Leibniz has no boundary term for this model.")
        return None, Verdict(limit, computable=limit)
    usable = [pivot for pivot in pivots if any(law._has_hazard for law in input_checks.laws(inputs[pivot.input]))]
    if not usable:
        names = " or the ".join(pivot.input for pivot in pivots)
        limit = Limit(1, f"A second derivative needs a density for the {names}, and there is none.")
        return None, Verdict(limit, computable=limit)
    verdicts = [(pivot, _judge(pivot, [p for p in pivots if p != pivot], inputs)) for pivot in usable]
    return max(verdicts, key=lambda pair: [min(limit.order, order) for limit in pair[1]])


def _judge(pivot: Pivot, others: list[Pivot], inputs: PyTree[Distribution]) -> Verdict:
    # The threshold of a falling input is a sum that ends with a draw of the other one, so it is never
    # negative, and it comes near 0 no more readily than that draw does.
    nearness = min(
        (_power_at_zero(law) for other in others for law in input_checks.laws(inputs[other.input])), default=0.0
    )
    verdicts = [_judge_law(law, pivot, nearness) for law in input_checks.laws(inputs[pivot.input])]
    verdicts.append(
        Verdict(Limit(pivot.highest_order, f"Leibniz stops at order {pivot.highest_order} for this model."))
    )
    return Verdict(*(tightest(*limits) for limits in zip(*verdicts, strict=True)))


def _judge_law(law: Distribution, pivot: Pivot, nearness: float) -> Verdict:
    name = f"The {pivot.input}'s {input_checks.name(law)}"
    if not law._has_hazard:
        return Verdict(Limit(1, f"{name} has no density, so it hides a boundary."))
    unbiased, finite = [UNLIMITED], [UNLIMITED]
    if law._has_corner:
        unbiased.append(Limit(3, f"{name} density has a corner."))
    if input_checks.roughness(law, "density in x") != Roughness.SMOOTH:
        unbiased.append(Limit(2, f"{name} density is not smooth."))
    for side, end, power in zip((-1, 1), law.support(), law.end_powers(), strict=True):
        place, alpha = checks.known(end), _least(power, default=1e-3)
        if place is not None and np.all(np.isinf(place)):
            continue
        reason = f"{name} density is not smooth enough at the {'lower' if side < 0 else 'upper'} end of its support."
        if side < 0 and pivot.sign < 0 and place is not None and np.all(place == 0):
            whole = (
                input_checks.is_built_in(law)
                and (known := checks.known(power)) is not None
                and np.all(known == np.round(known))
            )
            if not (law._is_memoryless or (whole and nearness > 0)):
                unbiased.append(Limit(_below(alpha + min(nearness, 1) + 2), reason))
                finite.append(
                    Limit(
                        max(2 if 2 * alpha + nearness > 1 else 1, _below(alpha + 1.5 + min(nearness, 1) / 2)),
                        reason,
                    )
                )
            continue
        unbiased.append(Limit(_below(alpha + 2), reason))
        # At the end where idle steps become rare, the hazard rate grows without bound.
        finite.append(Limit(max(1, _below((alpha + 3) / 2 if side != pivot.sign else alpha + 1.5)), reason))
    return Verdict(tightest(*unbiased), tightest(*finite))


def _power_at_zero(law: Distribution) -> float:
    """The β for which a draw falls below a small x with probability like x ** β."""
    if _least(law.support()[0], default=0.0) > 0:
        return math.inf
    return _least(law.end_powers()[0], default=1e-3) if law._has_density else 0.0


def _least(values: Any, default: float) -> float:
    known = checks.known(values)
    return default if known is None else float(np.min(known))


def _below(bound: float) -> float:
    """The greatest whole number that is less than the bound, by more than rounding."""
    return bound if math.isinf(bound) else math.ceil(bound - 1e-4) - 1
