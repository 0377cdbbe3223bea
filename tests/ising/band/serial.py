"""Runs the band method's rounds in this thread, without a store or a cluster."""

import dask
import numpy as np

from jdos_dask.engine.method import Segment, Settings, States
from jdos_dask.ising.band.method import BandMethod

NARROW = {"ample_width": 12}


def run_band(graph, seed, rounds=6, seconds=0.002, tuning=None, **options):
    """The method and its last estimate. `seconds` is the length of a walker's first round."""
    method = BandMethod(graph, Settings("band", seed, options=options, tuning=tuning or {}))
    method.plan.values["first_round_seconds"] = seconds
    return method, estimates(method, rounds)[-1]


def estimates(method, rounds):
    seed, found = method.settings.seed, []
    states = {}
    for round in range(rounds):
        states |= {walker: {} for walker in method.walkers if method.first_round(walker) == round}
        guide = found[method.guiding_round(round)].guide if round else {}
        for walker, state in states.items():
            rng = np.random.default_rng([seed, round, *walker])
            segment = Segment(round, 0, method.round_seconds(round), rng)
            states[walker] = method.walk(walker, state, guide, segment)
        lazy = States({walker: state.copy for walker, state in states.items()})
        previous = dask.delayed(found[-1] if found else None, traverse=False)
        found.append(method.stitch(lazy, previous, round).compute(scheduler="sync"))
    return found


def misses(method, estimate, exact_ln_g):
    """The true and the stated errors of the sampled levels, after checking that all were found."""
    result = method.dataset(estimate.arrays)
    occupied = np.isfinite(exact_ln_g)
    np.testing.assert_array_equal(np.isfinite(result.ln_g.values), occupied)
    return result.ln_g.values[occupied] - exact_ln_g[occupied], result.ln_g_error.values[occupied]
