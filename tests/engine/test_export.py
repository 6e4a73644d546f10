"""Every kernel lowers for CUDA. That needs no GPU, and shows nothing of how it runs on one."""

import contextlib
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue import backend
from jaxqueue.engine import kernel
from jaxqueue.estimators.base import Estimator, Method
from tests.estimators.test_hooks import LikelihoodRatio


def time(mean):
    return jq.Exponential(mean=mean)


def queue(service=time, **options):
    return lambda x: jq.Queue(arrival=time(1.0), service=service(x), **{"customers": 4, **options})


def every_family(x):
    laws = [
        jq.Bernoulli(probability=0.5),
        jq.Deterministic(value=x),
        jq.Empirical([0.3, 0.7], mean=x),
        jq.Gamma(mean=0.7, shape=1 + x),
        jq.LogNormal(mean=x, cv=0.5),
        jq.Mixture([time(x), time(1.0)], weights=[0.5, 0.5]),
        jq.Pareto(mean=x, shape=7.0),
        jq.Shifted(time(x), by=0.1),
        jq.Triangular(low=0.0, mode=x, high=2.0),
        jq.TruncatedNormal(center=x, deviation=0.5, low=0.0),
        jq.Uniform(low=0.0, high=x),
        jq.Weibull(mean=x, cv=0.6),
    ]
    return jq.ForkJoin(services=laws, jobs=2)


def line(x):
    return jq.Line(services=[time(x), time(1.0)], jobs=3, buffers=[0])


def motion(scheme):
    return lambda x: jq.ReflectedBrownian(drift=-x, volatility=1.0, horizon=1.0, steps=4, scheme=scheme)


def orthant(x):
    matrices = {"covariance": [[2, -1], [-1, 2]], "reflection": [[1, -0.2], [-0.5, 1]]}
    return jq.OrthantBrownian(drift=[-x, -0.2], **matrices, horizon=1.0, steps=4)


def trucks(x):
    arcs = [("load", "load", 1), ("load", "haul", 0), ("haul", "load", 2)]
    return jq.EventGraph(events={"load": time(x), "haul": time(1.0)}, arcs=arcs, steps=4)


def project(x):
    return jq.Project(activities={"dig": time(x), "order": time(1.0), "pour": time(1.0)}, after={"pour": ["dig"]})


def rework(x):
    return jq.QueueingNetwork(arrivals=[time(2.0)], services=[time(x)], routing=[[x / 4]], horizon=3.0)


def loop(x):
    return jq.MaxPlus(lambda d: [[-jnp.inf, d["out"]], [3.0, -jnp.inf]], inputs={"out": time(x)}, start=[0, 0], steps=4)


def day(x, rate=(1.0,) * 8, classes=1, **options):
    arrival = [jq.PoissonArrivals(rate=rate)] * classes
    return jq.Station(arrival=arrival, service=time(x), servers=[1, 2] * 4, period=1.0, patience=time(1.0), **options)


WAIT, LEVEL, END = jq.Last("wait"), jq.Last("level"), jq.Last("departure")
# Each case: the model, the measure, the order and the method.
CASES = {
    "routing": (rework, jq.Average("count"), 1, jq.Score()),
    "arcs": (lambda x: jq.ForkJoin(services=[time(x)] * 20, jobs=2), END, 1, jq.IPA()),
    "ipa": (queue(), jq.Each("wait"), 1, jq.IPA()),
    "leibniz": (queue(), WAIT, 3, jq.Leibniz()),
    "controls": (queue(), jq.Average("wait"), 2, jq.Leibniz(control_variates=True)),
    "score": (queue(), WAIT, 2, jq.Score()),
    "score with twins": (queue(), WAIT, 2, jq.Score(control_variates=True)),
    "hybrid with twins": (queue(), WAIT, 2, jq.Hybrid(control_variates=True)),
    "hybrid": (queue(), WAIT, 2, jq.Hybrid()),
    "weak": (queue(), WAIT, 1, jq.Weak()),
    "differences": (queue(), WAIT, 2, jq.FiniteDifference(step=0.01)),
    "own method": (queue(), WAIT, 2, LikelihoodRatio()),
    "reverse": (queue(customers=8), jq.Total("wait"), 1, jq.IPA()),
    "reverse scores": (queue(customers=200), jq.Total(lambda step: step.wait > 1), 1, jq.Score()),
    "steady": (queue(), jq.SteadyState("wait"), 1, None),
    "servers": (queue(servers=3), WAIT, 2, None),
    "families": (every_family, END, 1, jq.IPA()),
    "line": (line, END, 2, jq.Leibniz()),
    "long line": (lambda x: jq.Line(services=[time(x)] * 12, jobs=3, buffers=[0] * 11), END, 1, None),
    "throughput": (line, jq.Throughput(), 1, None),
    "kanban": (lambda x: jq.Kanban(services=[time(x), time(1.0)], cards=[1, 1], jobs=3), END, 1, None),
    "event graph": (trucks, END, 1, None),
    "project": (project, END, 2, None),
    "max-plus": (loop, END, 1, None),
    "euler": (motion("euler"), LEVEL, 2, None),
    "bridge": (motion("bridge"), LEVEL, 2, None),
    "station": (day, jq.ByPeriod("wait"), 2, None),
    "shared room": (lambda x: day(x, classes=2, waiting_room=2), jq.Average("blocked"), 1, None),
    "periods": (lambda x: day(0.7, rate=x), jq.Average("wait"), 1, None),
    "orthant": (orthant, LEVEL, 1, None),
}


def estimate(name):
    model, measure, order, method = CASES[name]
    theta = np.full({"reverse": 8, "reverse scores": 200, "periods": 8}.get(name, ()), 0.7)
    with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):  # differences are biased
        return jq.derivatives(model, theta, measure, order=order, method=method, paths=3000)


class Lowered(Exception):
    pass


def lowered(run, kernels=1):
    """The CUDA module of the last of a run's first kernels, and the types of all that went into it."""
    found, compile_here = [], kernel._compile

    def export(tree, statics, types, blocking, on, context):
        index = jax.ShapeDtypeStruct(() if len(on) == 1 else (len(on),), jnp.uint32)
        function = jax.jit(kernel.program(tree, statics, blocking, on))
        module = jax.export.export(function, platforms=["cuda"])(list(types), index, index).mlir_module()
        found.append((module, set(node_types(tree))))
        if len(found) == kernels:
            raise Lowered
        return compile_here(tree, statics, types, blocking, on, context)

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Lowered):
        patch.setattr(backend, "on_cpu", lambda: False)  # a GPU's block sizes, and no CPU tricks
        patch.setattr(kernel, "_compile", export)
        run()
    return found[kernels - 1]


def node_types(tree):
    if tree.node_data():
        yield tree.node_data()[0]
    for child in tree.children():
        yield from node_types(child)


def assert_stays_on_the_device(module):
    assert "stablehlo.while" in module
    assert all("HIGHEST" in line for line in module.splitlines() if "dot_general" in line and "xf32" in line)
    assert not re.search(r"xla_cpu|@\w*callback|@lapack|stablehlo\.(send|recv|infeed|outfeed)", module)


@pytest.fixture(scope="module")
def modules():
    return {name: lowered(lambda name=name: estimate(name)) for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_the_kernel_lowers_for_cuda_with_no_host_callback(modules, name):
    assert_stays_on_the_device(modules[name][0])


@pytest.mark.parametrize("name", CASES)
def test_every_loop_has_a_fixed_length_but_the_one_that_ends_an_event_models_paths(modules, name):
    """A test of the counter against a constant is one that the compiler settles, so the host need not wait."""
    module, types = modules[name]
    tests = re.findall(r"cond \{\n(.*?)\n *\} do", module, re.S)
    others = [
        test
        for test in tests
        if not re.match(r"\s*%\w+ = stablehlo.compare LT, %iterArg\w*, %c\w*,.*\n\s*stablehlo.return", test)
    ]
    assert tests and len(others) == any(getattr(kind, "_has_events", False) for kind in types)


def test_a_small_run_gets_a_small_block(monkeypatch):
    monkeypatch.setattr(backend, "on_cpu", lambda: False)
    assert [backend.lanes(8, 8, 100, paths) for paths in (100, 3000, 10**6)] == [2048, 16_384, 131_072]


@pytest.mark.parametrize("measure", [jq.Average("wait", skip=700), jq.Each("wait")], ids=["window", "each"])
def test_the_loops_of_fixed_length_give_the_same_numbers(measure, monkeypatch):
    def run():
        return jq.derivatives(queue(customers=1101), 0.7, measure, order=1, method=jq.IPA(), paths=700)

    usual = run()
    monkeypatch.setattr(backend, "on_cpu", lambda: False)
    fixed = run()
    np.testing.assert_allclose((fixed.mean, fixed.stderr), (usual.mean, usual.stderr), rtol=1e-4, atol=1e-6)


def test_the_default_device_decides_what_suits_the_hardware(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert not backend.on_cpu()
    with jax.default_device(jax.devices("cpu")[0]):
        assert backend.on_cpu()


def test_the_kernel_after_a_quantiles_pilot_lowers_too():
    quantile = jq.Quantile(WAIT, 0.9)
    module, _ = lowered(lambda: jq.derivatives(queue(), 0.7, quantile, order=1, paths=3000), kernels=2)
    assert_stays_on_the_device(module)


def leaves_of(kind):
    children = [child for child in kind.__subclasses__() if child.__module__.startswith("jaxqueue.")]
    return {leaf for child in children for leaf in leaves_of(child)} or {kind}


def test_the_cases_hold_every_model_method_and_estimator(modules):
    seen = {base for _, types in modules.values() for kind in types for base in kind.__mro__}
    public = {kind for name in jq.__all__ if isinstance(kind := vars(jq).get(name), type)}
    assert {kind for kind in public if issubclass(kind, jq.Model)} <= seen
    assert leaves_of(Method) <= {type(method) for *_, method in CASES.values()}
    # Phantoms and twins are made inside the kernel, two serve the pilot for ties, and one serves `expectation`.
    assert {kind.__name__ for kind in leaves_of(Estimator) - seen} <= {
        "Phantom",
        "_AtEnds",
        "_Held",
        "ByOurRules",
        "_Twin",
    }


@pytest.mark.parametrize("measure", [WAIT, jq.Last(lambda step: step.wait > 1)], ids=["kink", "jump"])
def test_the_gradient_of_an_expectation_lowers_too(measure, monkeypatch):
    monkeypatch.setattr("equinox.error_if", lambda x, *_: x)  # It calls the host only to raise.
    gradient = jax.jit(jax.grad(jq.expectation(queue(), 0.7, measure, order=1)))
    assert_stays_on_the_device(jax.export.export(gradient, platforms=["cuda"])(0.7, jax.random.key(0)).mlir_module())


def test_a_host_callback_would_be_caught():
    def on_the_host(step):
        return jax.pure_callback(np.sqrt, jax.typeof(step.wait), step.wait, vmap_method="expand_dims")

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform cuda"):
        lowered(lambda: jq.derivatives(queue(), 0.7, jq.Last(on_the_host), order=0))
