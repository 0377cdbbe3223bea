"""A rough guess at what the band method needs for a graph, before running it."""

from dataclasses import dataclass

from dask.system import CPU_COUNT

from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.bounds import k_lattice, likely_levels, strengths

LONG_SECONDS = 3600.0
TARGETED_ADVICE = (
    "A targeted run samples only the temperatures that you name, at a small share of the cost: "
    "add --temperature, as in --temperature 1:4:31"
)

_PROCESS_BYTES = 35 * 10**7
_START_SECONDS = 5.0
# Fitted to lattices, trees and networks of 30 to 4,000 nodes; good to a factor of three, unless the
# rows' ends are a hard search.
_WALK_SECONDS = 5e-8  # for each level and each site or bond of a sweep
_STITCH_SECONDS = 6e-6  # for each link


@dataclass(frozen=True)
class Forecast:
    levels: int
    bytes: int
    seconds: float
    """CPU-seconds to the default tolerance."""


def require_table(graph: Graph, remedy: str) -> None:
    if not graph.site.is_ising:
        raise InputError(
            f"the whole table g(k, v) is for sites of two states, -1 and +1, and {graph.name} is "
            f"{graph.site.name}: {remedy}"
        )
    if not graph.has_table:
        raise InputError(
            f"{graph.name} has real couplings or local fields, so it has no table g(k, v) and "
            f"is solved at given temperatures: {remedy}"
        )


def forecast(graph: Graph) -> Forecast:
    levels, tuning = max(int(likely_levels(graph).sum()), 2), BandTuning()
    flips = 2 * int(strengths(graph).max()) // k_lattice(graph)[0] + 1
    affordable = max(tuning.least_classes, tuning.most_tallies // (4 * levels))
    links = levels // 2 * min(flips, tuning.ample_classes, affordable)
    memory = _PROCESS_BYTES + band_bytes(graph, levels // 2, links, 8)
    walking = _WALK_SECONDS * levels * (graph.n_nodes + graph.n_edges / 4)
    return Forecast(levels, memory, _START_SECONDS + walking + _STITCH_SECONDS * links)


def band_bytes(graph: Graph, levels: int, links: int, replicas: int) -> int:
    """For a half table: what a stitch keeps of every band, and a band's solve on each core.

    The dense result is made only after that.
    """
    band_levels = BandTuning.most_band_tallies / min(links / levels, BandTuning.least_classes)
    at_once = min(1.0, CPU_COUNT * band_levels / levels)
    solving = links * (8 * replicas + 60) + levels * 60 * (replicas + 1)
    kept = links * 16 + levels * 22 * (replicas + 1)
    return int(max(at_once * solving + kept, table_bytes(graph) + kept))


def table_bytes(graph: Graph) -> int:
    """The dense result: ln g, its error, one replica at a time and the levels' states."""
    return 32 * (graph.n_nodes + 1) * (graph.total_coupling + 1)
