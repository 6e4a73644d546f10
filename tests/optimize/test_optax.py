"""Each of optax's optimisers works, or is refused by name before the search."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from optax import contrib

import jaxqueue as jq
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.optimize.stepper import Stepper
from tests.optimize.problems import desk, desk_sojourn, price

PLATEAU = optax.chain(optax.sgd(0.5), contrib.reduce_on_plateau(patience=50))
LOOKAHEAD = optax.lookahead(optax.sgd(0.5), sync_period=5, slow_step_size=0.5)
RATES = np.linspace(1, 4, 3001)
BEST = RATES[np.argmin(desk_sojourn(RATES, 4) + price(RATES))]


def minimize(optimizer, **options):
    return jq.minimize(
        lambda rate: desk(rate, 4), 4.0, jq.Average("sojourn"), cost=price, optimizer=optimizer, **options
    )


@pytest.mark.parametrize("optimizer", [optax.polyak_sgd(0.5), PLATEAU, LOOKAHEAD], ids=["polyak", "plateau", "ahead"])
def test_extra_arguments_and_own_parameters_reach_the_optimum(optimizer):
    best = minimize(optimizer)
    assert best.converged and best.theta == pytest.approx(BEST, abs=0.02)


def test_both_of_lookaheads_points_keep_to_the_bounds():
    best = minimize(LOOKAHEAD, bounds=(3.0, None))
    assert best.theta == pytest.approx(3.0) and min(iterate.theta for iterate in best.history) >= 3.0


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adamw(0.1),
        optax.lbfgs(0.1, linesearch=None),
        optax.MultiSteps(optax.polyak_sgd(0.1), 2),
        optax.inject_hyperparams(optax.sgd)(0.1),
        optax.apply_if_finite(PLATEAU, 3),
        optax.chain(optax.clip(1.0), LOOKAHEAD),
        optax.lookahead(optax.adam(0.1), 2, 0.5, reset_state=True),
        contrib.momo(0.1),
        contrib.schedule_free_sgd(0.1),
        optax.GradientTransformation(
            lambda _: (), lambda grad, state, _: (optax.scale(-0.1).update(grad, ())[0], state)
        ),
    ],
)
def test_wrapped_optimisers_descend_on_a_pytree(optimizer):
    parameters = Parameters({"a": 1.0, "b": jnp.array([2.0, 3.0])})
    stepper = Stepper(optimizer, parameters.unflatten, parameters.flat)
    points = np.array([parameters.flat] * stepper.points)
    for _ in range(10):
        points += stepper(list(points), points[0] @ points[0] / 2, points[0])
    assert np.all(np.abs(points) < parameters.flat)


@pytest.mark.parametrize(
    ("optimizer", "words"),
    [
        (optax.lbfgs(), "lbfgs.*zoom_linesearch.*value_fn"),
        (optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(5)), "backtracking_linesearch"),
        (contrib.sophia(0.1), "sophia.*obj_fn"),
        (contrib.dpsgd(0.1, 1.0, 0.1, 0), "differentially_private"),
        (optax.lookahead(optax.polyak_sgd(), 5, 0.5), "lookahead.*value"),
    ],
)
def test_what_needs_more_than_a_value_and_a_gradient_is_refused_by_name(optimizer, words):
    with pytest.raises(TypeError, match=words):
        minimize(optimizer)


def test_an_update_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        minimize(optax.scale(np.nan))
