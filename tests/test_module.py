import pytest

import jaxqueue as jq


@pytest.mark.parametrize(("base", "name"), [(jq.Queue, "step"), (jq.Line, "init"), (jq.Exponential, "quantile")])
def test_an_override_that_the_estimators_would_pass_over_is_refused(base, name):
    with pytest.raises(TypeError, match=f"cannot replace {base.__name__}.{name}"):
        type(base)("Mine", (base,), {name: lambda self, *args: None, "__module__": __name__})


def test_a_subclass_that_only_sets_parameters_is_allowed():
    class Poisson(jq.Exponential):
        def __init__(self):
            super().__init__(rate=4.0)

    assert Poisson().moments()[0] == 0.25
