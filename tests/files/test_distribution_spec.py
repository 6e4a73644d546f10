import pytest

from jaxqueue.files import distribution_spec


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("exponential:rate=4", 0.25),
        (" Exponential : Mean = 0.7", 0.7),
        ("deterministic:value=15", 15),
        ("uniform:low=1,high=4", 2.5),
        ("gamma:shape=4,mean=10", 10),
        ("log-normal:mean=10,cv=0.5", 10),
        ("weibull:mean=10,cv=0.5", 10),
        ("triangular:low=1,mode=2,high=6", 3),
        ("pareto:mean=10,shape=3", 10),
        ("truncated_normal:center=1,deviation=1", 1.28760),
    ],
)
def test_a_new_mean_stretches_the_whole_distribution(text, mean):
    parsed = distribution_spec.parse(text, "--service")
    assert parsed.mean == pytest.approx(mean, rel=1e-5)
    variance = float(parsed(mean).moments()[1])
    assert [float(moment) for moment in parsed(3 * mean).moments()] == pytest.approx([3 * mean, 9 * variance], rel=1e-4)
