"""Undoes the two biases of a queue fitted to a log: smoothing flattens a rush, and a short log overstates the wait."""

from dataclasses import replace

import numpy as np

import jaxqueue as jq
from jaxqueue.logs.fitting import calibration, checks
from jaxqueue.logs.fitting.inputs import Input
from jaxqueue.planning import waits
from jaxqueue.planning.scenario import AS_IT_IS, Scenario

# Customers to simulate at each step of a search.
_BUDGET = 2_000_000
# A smaller bias is left alone, and so is a log too short for its bias to be estimated.
_LEAST_BIAS, _LEAST_CUSTOMERS = 1.03, 30
# The log-likelihood by which local means must beat one mean.
_EVIDENCE = 3.0


def _without_chance_rushes(scenario: Scenario) -> Scenario:
    """A smoother that follows chance adds rushes, and with them a wait, that another day would not have."""
    weak = [name for name, one in scenario.fitted.items() if one.width and one.trend.evidence < _EVIDENCE]
    if not weak:
        return scenario
    assert scenario.log and scenario.fit
    flat = jq.logs.fit(scenario.log, local_means=False, resample=scenario.service.family == "Empirical")
    inputs = {name: getattr(flat, name) for name in weak}
    return replace(scenario, fit=replace(scenario.fit, **inputs), **inputs)


def corrected(scenario: Scenario) -> Scenario:
    """The scenario is that of a whole log. Its own seed keeps the model the same whatever the answer's."""
    scenario = _without_chance_rushes(scenario)
    gaps, log = scenario.arrival, scenario.log
    assert isinstance(gaps, Input) and log is not None

    def wait(profile: np.ndarray | float) -> float:
        changed = replace(scenario, arrival=replace(gaps, profile=profile))
        result = waits.simulate(changed, AS_IT_IS, paths=max(2, min(scenario.paths_for(_BUDGET), 10_000)), seed=0)
        assert result is not None
        return float(result.mean[0])

    # The log's own wait is an unbiased estimate of the true one, whatever its length and the shape of its rush.
    if not (target := checks.replayed_wait(log) if log.observed_wait is None else log.observed_wait):
        return scenario
    if gaps.width is not None and np.isfinite(gaps.width):
        within, smooth = np.diff(log.run) == 0, np.asarray(gaps.profile)

        def sharpened(contrast: float) -> np.ndarray:
            profile = smooth.copy()
            profile[within] = calibration.sharpened(smooth[within], contrast, log.run[1:][within], np.ones(1))
            return profile

        contrast = calibration.solve(lambda one: wait(sharpened(one)), target, calibration.CONTRASTS, 0.3)
        note = (
            f"Smoothing flattens a rush and would understate the wait, so the local mean gaps are raised to the power "
            f"{contrast:.2f}, at which the model's wait is that of the log's own times."
        )
        return replace(scenario, arrival=replace(gaps, profile=sharpened(contrast)), is_calibrated=True, notes=(note,))

    assert isinstance(scenario.service, Input)
    error = float(np.hypot(gaps.cv, scenario.service.cv) / np.sqrt(log.customers))  # of the load, relatively
    if log.customers < _LEAST_CUSTOMERS or error < 0.01:
        return scenario
    # The wait is convex in the load, so loads that err to either side give too long a wait on average.
    busier, now, quieter = (wait(gaps.profile * (1 + sign * error)) for sign in (-1, 0, 1))
    if not quieter or (bias := (busier + quieter) / (2 * now)) < _LEAST_BIAS:
        return scenario
    reach = min(2.5 * error, 0.5)
    stretch = calibration.solve(lambda one: wait(gaps.profile * one), target, (1 + reach, 1 - reach), error / 2)
    note = (
        f"A fit to so short a log overstates the wait by {bias - 1:.0%} on average. So the model's gaps are "
        f"{stretch:.3f} times the log's, within their error, to bring its wait to that of the log's own times."
    )
    return replace(scenario, arrival=replace(gaps, profile=gaps.profile * stretch), is_calibrated=True, notes=(note,))
