import pickle

import pytest

import jaxqueue as jq
from jaxqueue.caveats import Caveat, Kind, Refusal, kind_of


def queue(service=jq.Exponential, **options):
    return lambda mean: jq.Queue(arrival=jq.Exponential(mean=1.0), service=service(mean=mean), **options)


def test_caveats_and_refusals_keep_their_kinds_through_a_pickle():
    for value in (Caveat(Kind.BIASED, "Words."), Refusal(Kind.NO_MOMENTS, "Words.")):
        copy = pickle.loads(pickle.dumps(value))
        assert (type(copy), copy.kind, str(copy)) == (type(value), value.kind, "Words.")


def test_the_caveats_of_a_run_have_kinds():
    with pytest.warns(jq.BiasWarning):
        result = jq.derivatives(queue(), 0.5, jq.SteadyState("wait"), method=jq.IPA(), paths=200)
    assert list(map(kind_of, result.caveats)) == [Kind.BIASED, Kind.WARM_UP]
    result = jq.derivatives(queue(customers=2), 0.5, jq.Last("wait"), order=0, rtol=1e-6, max_paths=200)
    assert list(map(kind_of, result.caveats)) == [Kind.SHORT_OF_PRECISION]


@pytest.mark.parametrize(
    ("model", "measure", "kind"),
    [
        (queue(), jq.SteadyState("wait"), Kind.NO_STEADY_STATE),
        (queue(lambda mean: jq.Pareto(mean=mean / 4, shape=1.5)), jq.SteadyState("wait"), Kind.NO_MOMENTS),
        (
            queue(lambda mean: jq.Deterministic(value=mean), customers=3),
            jq.Last(lambda step: step.wait > 1),
            Kind.NO_UNBIASED_METHOD,
        ),
    ],
)
def test_a_refusal_is_a_value_error_with_a_kind(model, measure, kind):
    with pytest.raises(ValueError) as caught:
        jq.derivatives(model, 2.0, measure, order=1)
    assert isinstance(caught.value, Refusal) and caught.value.kind == kind
