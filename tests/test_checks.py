import jax
import numpy as np
import pytest

from jaxqueue import checks


@pytest.mark.parametrize("value", [None, "1.5", ["1"], 1j, np.timedelta64(1, "s"), [[1], [1, 2]], object()])
def test_what_is_not_a_number_is_refused(value):
    with pytest.raises(TypeError, match="mean must be a number"):
        checks.array("mean", value)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_the_first_bad_position_is_named(bad):
    with pytest.raises(ValueError, match=r"mean\[2\] must be"):
        checks.positive("mean", [1, 2, bad, bad])


def test_a_masked_entry_is_missing_and_not_the_number_under_the_mask():
    with pytest.raises(ValueError, match=r"mean\[1\] must be"):
        checks.positive("mean", np.ma.array([1, 2, 3], mask=[0, 1, 0]))


def test_known_numbers_stay_in_float64():
    assert checks.array("time", [1_700_000_001])[0] - 1.7e9 == 1


def test_values_are_checked_under_grad_and_pass_under_jit():
    with pytest.raises(ValueError, match="mean must be positive"):
        jax.grad(lambda x: checks.positive("mean", x))(-1.0)
    assert jax.jit(lambda x: checks.positive("mean", x))(2.0) == 2


@pytest.mark.parametrize("value", [1000, 1e3, np.int64(1000), np.array(1000)])
def test_a_whole_number_of_any_type_is_a_count(value):
    count = checks.count("paths", value)
    assert count == 1000 and type(count) is int


@pytest.mark.parametrize("value", [True, 1.5, np.nan, np.inf, "3", None, [3]])
def test_anything_else_is_no_count(value):
    with pytest.raises(TypeError, match="paths must be a whole number"):
        checks.count("paths", value)


def test_a_count_cannot_be_traced():
    with pytest.raises(TypeError, match="customers is a setting"):
        jax.jit(lambda n: checks.count("customers", n))(3)


def test_disorder_and_unequal_lengths_are_located():
    with pytest.raises(ValueError, match="low is 2 and high is 2 at position 1"):
        checks.ordered("Uniform", low=np.array([1.0, 2.0]), high=2.0)
    with pytest.raises(ValueError, match="low has 2 and high has 3"):
        checks.ordered("Uniform", low=np.zeros(2), high=np.ones(3))


def test_an_unknown_choice_lists_the_choices_and_the_nearest():
    with pytest.raises(ValueError, match=r"'gamma', 'weibull'\. Did you mean 'gamma'"):
        checks.one_of("family", "gama", ["gamma", "weibull"])
