"""A rough guess at what a targeted run needs, before running it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted.cost import Cycle
from jdos_dask.ising.targeted.large import cost as large
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.plan import Layout, TargetedTuning
from jdos_dask.ising.targeted.region import Region
from jdos_dask.observables import copies, values_per_point

PROCESS_BYTES = 35 * 10**7
_BYTES_PER_RUNG = 4e5
_BYTES_PER_NODE_OR_EDGE = 700
_BYTES_PER_OBSERVED_VALUE = 400
_START_SECONDS = 5.0
_BOOKKEEPING_SECONDS = 1.5
# Fitted to lattices and networks across their peaks. A glass may need any multiple of it.
_CYCLES = 900
_FRUSTRATED_CYCLES = 2000


class Forecast(NamedTuple):
    bytes: int
    seconds: float
    """CPU-seconds to the default tolerance."""


def forecast(graph: Graph, options: Mapping[str, Any]) -> Forecast:
    region, n, m = Region(graph, options), graph.n_nodes, graph.n_edges
    model = Model(graph, region.coupling, region.sampled_fields[-1], np.arange(n), region.betas[-1])
    fields, repeats = len(region.sampled_fields), copies(region.observe)
    if large.is_large(graph, options):
        seconds = _START_SECONDS + large.seconds(model, region) * fields * repeats
        return Forecast(PROCESS_BYTES + large_bytes(graph, region), seconds)
    layout = Layout.of(model, region, TargetedTuning())
    cycles = _FRUSTRATED_CYCLES if layout.frustrated else _CYCLES
    walking = cycles * Cycle.of(model, ()).seconds * layout.blocks * layout.windows * repeats
    memory = PROCESS_BYTES + _BYTES_PER_RUNG * layout.rungs * fields
    memory += _BYTES_PER_NODE_OR_EDGE * (n + m) + _observed_bytes(graph, region)
    seconds = _START_SECONDS + fields * (walking + _BOOKKEEPING_SECONDS * layout.windows)
    return Forecast(int(memory), seconds)


def large_bytes(graph: Graph, region: Region) -> int:
    per_node, per_edge = large.BYTES
    return per_node * graph.n_nodes + per_edge * graph.n_edges + _observed_bytes(graph, region)


def _observed_bytes(graph: Graph, region: Region) -> int:
    values = values_per_point(region.observe, graph) + graph.n_nodes * ("states" in region.observe)
    return _BYTES_PER_OBSERVED_VALUE * len(region.betas) * len(region.sampled_fields) * values
