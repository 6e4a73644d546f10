"""A program that the tests start on several devices or in several processes: `MODE [COORDINATOR PROCESS_ID]`."""

import json
import os
import sys

import jax
import numpy as np

import jaxqueue as jq
from jaxqueue.cli import cache, cluster
from jaxqueue.engine import threads


def queue(mean, customers=8):
    return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=customers)


def estimates():
    last, controlled = jq.Last("wait"), jq.Leibniz(control_variates=True)
    results = {
        "odd paths": jq.derivatives(queue, 0.7, last, paths=20_001),
        "idle workers": jq.derivatives(queue, 0.7, last, paths=2),
        "rtol": jq.derivatives(queue, 0.7, last, paths=1001, rtol=0.05),
        "pilot": jq.derivatives(queue, 0.7, last, order=1, method=jq.Score(), paths=20_001),
        "controls": jq.derivatives(queue, 0.7, jq.Average("wait"), order=1, method=controlled, paths=20_001),
    }
    return {name: [one.paths, *np.ravel([one.mean, one.stderr]).tolist()] for name, one in results.items()}


def main(mode, coordinator=None, process_id=None):
    cache.enable()
    if coordinator:
        cluster.join(coordinator, 2, int(process_id))
    if mode == "lose":
        jq.derivatives(queue, 0.7, jq.Last("wait"))
        if jax.process_index() == 1:
            os._exit(9)
        jq.derivatives(queue, 0.7, jq.Last("wait"))
    ran, run_here = [], threads._run_here

    def counting(kernel, first, stop):
        ran.append([stop - first, len(kernel.devices)])
        return run_here(kernel, first, stop)

    threads._run_here = counting
    report = {"estimates": estimates(), "first run": ran[0]}
    try:
        jq.derivatives(queue, 0.7, jq.Last("wait"), seed=jax.process_index())
    except ValueError as error:
        report["own seeds"] = str(error)
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
