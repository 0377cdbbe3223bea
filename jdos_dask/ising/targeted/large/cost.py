"""Which models take this scheme, and what a cycle of its moves costs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.region import Region

LEAST_NODES = 20_000
_FRUSTRATED_FACTOR, _NARROW_FACTOR = 2.5, 15
_NARROW = 1.1  # the grid's highest temperature over its lowest

# Nanoseconds on a 2.4 GHz EPYC for one block of lanes: for each site, edge and call.
_SWEEP = 10.0, 6.0, 1e4
_CLUSTER_MOVE = 85.0, 35.0, 4e5
_LOGARITHMS = 2.0  # the factor on a sweep, if a flip can cost many different energies
_CACHE_MISSES = 200.0  # for each site, if all bonds reach further than the cache
_CACHED_SITES = 2**16
_SWEEPING = 1.4
"""The time in sweeps, over that in cluster moves."""
_FRUSTRATED_SWEEPING = 5.0

# Fitted to lattices and networks across their transitions. A glass may need any multiple of it.
_CYCLES, _DISORDERED_CYCLES, _CYCLES_PER_POINT = 650, 100, 8
_OBSERVING_CYCLES = {"nodes": 5000, "edges": 5000, "order": 25000, "overlap": 25000}
_BOOKKEEPING_SECONDS = 3.0
BYTES = 700, 200
"""For each node and each edge."""


def is_large(graph: Graph, options: Mapping[str, Any]) -> bool:
    """The ladder takes larger graphs where they need its tempering, and where the grid is narrow.

    Such a grid is most likely at a transition, where reweighting gives the better slopes.
    """
    n = graph.n_nodes
    if n < LEAST_NODES or not graph.site.is_ising or options.get("levels"):
        return False
    region = Region(graph, options)
    if 1 < region.betas[-1] / region.betas[0] < _NARROW:
        return n >= _NARROW_FACTOR * LEAST_NODES
    given = region.coupling, region.sampled_fields[-1], np.arange(n), region.betas[-1]
    return n >= _FRUSTRATED_FACTOR * LEAST_NODES or not Model(graph, *given).frustrated


class Cycle(NamedTuple):
    """A Swendsen-Wang step, and then some Metropolis sweeps."""

    sweeps: int
    seconds: float

    @classmethod
    def of(cls, model: Model) -> "Cycle":
        sweep, move = (np.dot(x, (model.n, len(model.ends), 1)) for x in (_SWEEP, _CLUSTER_MOVE))
        far = np.count_nonzero(np.ptp(model.ends, axis=1) > _CACHED_SITES)
        move += _CACHE_MISSES * model.n * far / max(len(model.ends), 1)
        sweeping = _FRUSTRATED_SWEEPING if model.frustrated else _SWEEPING
        sweeps = max(round(sweeping * move / sweep), 2)
        if (
            np.bincount(model.ends.ravel()).max(initial=0) > 6
            or len(np.unique(model.strengths)) > 2
        ):
            sweep *= _LOGARITHMS
        return cls(sweeps, float(move + sweeps * sweep) * 1e-9)


def seconds(model: Model, region: Region) -> float:
    """A guess at one field's CPU-seconds to the default tolerance."""
    degrees = np.bincount(model.ends.ravel())
    # Even a tree with these degrees has no order, and there clusters give all that is needed.
    branching = (degrees * (degrees - 1.0)).sum() / max(degrees.sum(), 1)
    is_disordered = branching * np.tanh(region.betas[-1] * np.abs(model.weights)).mean() < 1
    cycles = _DISORDERED_CYCLES if is_disordered and not model.fields.any() else _CYCLES
    cycles += _CYCLES_PER_POINT * len(region.betas)
    observed = set(region.observe) - (set() if model.fields.any() else {"nodes"})  # all 0
    cycles += max((_OBSERVING_CYCLES.get(name, 0) for name in observed), default=0)
    return cycles * Cycle.of(model).seconds + _BOOKKEEPING_SECONDS
