"""Write out the public interface, one promise on a line. It uses nothing that a user could not."""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxqueue as jq
from jaxqueue.cli import main

SAMPLES = Path(__file__).with_name("samples")
# What drivers return. Their fields are promised, and their constructors are not.
RETURNED = {"CriticalPath", "Eigen", "Fit", "Log", "Optimum", "Result", "Sweep", "TaylorSeries"}
BASES = (jq.Distribution, jq.Measure, jq.Model)
# Between them, a subcommand's runs give every key that it has. A word with a dot at its start names a sample.
RUNS = {
    "analyze": ["./log.csv --order 1 --paths 200"],
    "optimize": ["./log.csv --server-cost 1 --within 2 --share 0.8 --customers 3"],
    "schedule": ["./log.csv --customers 2 --unit min --start 08:00 --round 1 --close 08:05"],
    "staff": ["--calls 100 --period 1800 --handling 180 --within 20 --share 0.8 --patience exponential:mean=300"],
    "network": ["./v1_line.toml --paths 2", "./steady_line.toml --paths 200", "./v2_queueing_network.toml --paths 2"],
}


def command(*arguments):
    """What the command prints, having ended well."""
    output, errors, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["jaxqueue", *map(str, arguments)]),
        mock.patch.object(sys, "excepthook", sys.excepthook),
        mock.patch.dict(os.environ, COLUMNS="80"),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code
    assert not status, errors.getvalue()
    return output.getvalue()


def signature(function):
    def plain(parameter):
        default = parameter.default.__name__ if inspect.isfunction(parameter.default) else parameter.default
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(parameter) for parameter in parameters if parameter.name != "self"]))


def fields(cls):
    return {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()


def members(cls):
    """The fields in which a model or a distribution stores its parameters are left out, and so is what it inherits."""
    own = {name for base in cls.__mro__ if base.__module__.startswith("jaxqueue") for name in vars(base)}
    inherited = {name for base in BASES if issubclass(cls, base) and cls is not base for name in dir(base)}
    names = own | fields(cls) if cls.__name__ in (*RETURNED, "Triple") else own - fields(cls) - inherited
    for name in sorted(names):
        member = getattr(cls, name, None)
        if name == "__call__" or not name.startswith("_"):
            yield name + (signature(member) if inspect.isroutine(member) else "")


def names(space=jq, prefix="jq."):
    for name in sorted(space.__all__):
        value = getattr(space, name)
        if inspect.ismodule(value):
            yield from names(value, f"{prefix}{name}.")
            continue
        unbuilt = name in RETURNED or value in (*BASES, jq.BiasWarning)
        yield prefix + name + ("" if unbuilt else signature(value))
        if inspect.isclass(value):
            yield from (f"{prefix}{name}.{member}" for member in members(value))


def records():
    time, motion = jq.Exponential(mean=1.0), {"horizon": 1.0, "steps": 2}
    for model in (
        jq.Queue(arrival=time, service=time, customers=2),
        jq.Line(services=[time], jobs=2),
        jq.Kanban(services=[time], cards=[1], jobs=2),
        jq.ForkJoin(services=[time], jobs=2),
        jq.EventGraph(events={"a": time}, arcs=[("a", "a", 1)], steps=2),
        jq.QueueingNetwork(arrivals=[time], services=[time], routing=[[0]], horizon=2.0),
        jq.Project(activities={"a": time}, after={}),
        jq.MaxPlus(lambda draw: draw.reshape(1, 1), inputs=time, start=[0.0], steps=2),
        jq.ReflectedBrownian(drift=-1.0, volatility=1.0, **motion),
        jq.OrthantBrownian(drift=-np.ones(2), covariance=np.eye(2), reflection=np.eye(2), **motion),
    ):
        record = jax.eval_shape(lambda key, model=model: jq.simulate(model, key, method=jq.IPA()), jax.random.key(0))
        yield from (f"record {type(model).__name__}[{place}] {name}" for place, name in enumerate(record._fields))


def entries(text, heading):
    """The entries under a heading of `--help`, each on one line."""
    section = text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return [entry.strip() for entry in re.sub(r"\n {3,}", "  ", section).splitlines()]


def flags():
    """As in `flag sweep --out VALUE required`."""
    for name in (entry.split()[0] for entry in entries(command("--help"), "Commands")):
        text = command(name, "--help")
        for place, entry in enumerate(entries(text, "Arguments")):
            yield f"flag {name} argument-{place}" + " required" * ("required]" in entry)
        for entry in entries(text, "Options"):
            words = entry.partition("  ")[0].replace(",", " ").split()
            rest = " VALUE" * (not words[-1].startswith("-")) + " required" * ("required]" in entry)
            yield from (f"flag {name} {word}{rest}" for word in words if word.startswith("-"))


def leaves(value, path):
    """As in `.what_if[].wait.mean number`. A null promises only its key."""
    if isinstance(value, dict):
        yield path
        for key, part in value.items():
            yield from leaves(part, f"{path}.{key}")
    elif isinstance(value, list):
        yield path
        # Whether a list of sentences is empty depends on the run.
        yield from (leaf for part in value if not isinstance(part, str) for leaf in leaves(part, f"{path}[]"))
    else:
        yield path + {bool: " flag", str: " text", int: " number", float: " number", type(None): ""}[type(value)]


def keys(name):
    found = set()
    for run in RUNS[name]:
        arguments = [SAMPLES / word if word.startswith(".") else word for word in run.split()]
        found |= set(leaves(json.loads(command(name, *arguments, "--json")), ""))
    typed = {leaf.split()[0] for leaf in found if " " in leaf}
    return [f"key {name} {leaf}" for leaf in sorted(found - typed - {""})]
