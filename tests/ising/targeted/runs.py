"""Targeted runs whose parameters and rounds a test can reach."""

from dataclasses import replace

import jdos_dask as jd
from jdos_dask.engine.method import Settings
from jdos_dask.ising.targeted.method import Targeted
from jdos_dask.ising.targeted.region import targeted_inputs
from tests.rounds import estimates


def targeted(graph, seed=1, tuning=None, **region):
    graph = jd.load_graph(graph)
    options, inputs = targeted_inputs(graph, **region)
    method = Targeted(graph, Settings("targeted", seed, options=options, inputs=inputs))
    method.tuning = replace(method.tuning, **tuning or {})
    return method


def converged(method, tolerance=0.01):
    """Rounds grow without end, so a run that is not done by round 12 fails."""
    return next(x for x in estimates(method, 13) if not x.doubts and x.rms_error <= tolerance)


def result_of(method, estimate):
    facts = {"kind": "targeted", "converged": int(not estimate.doubts)}
    return method.dataset(estimate.arrays).assign_attrs(facts)


def solve(graph, tolerance=0.01, **options):
    method = targeted(graph, **options)
    return result_of(method, converged(method, tolerance))
