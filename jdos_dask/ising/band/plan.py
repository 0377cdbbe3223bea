"""Cuts the half table v <= N/2 into bands of rows. The plan does not depend on the workers."""

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jdos_dask.engine.method import Plan
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.band.clusters import find_clusters
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.bounds import (
    aligned_k,
    k_lattice,
    k_moments,
    k_unit,
    likely_levels,
    strengths,
)
from jdos_dask.kernels.band.tables import BONDS_AT_ONCE, CLASSES_AT_ONCE, Couplings, SpinClusters
from jdos_dask.kernels.lanes import LANES, aligned

_FEW_TALLIES = 2**19
_COUNTED_SITES = 0.75
_BRIDGING = 3
_STOPS = 4
_BLOCK_STRENGTH = 24  # the most for which 16 bits hold a flip's fall
_BLOCK_OVERHEAD = 5.0  # in single attempts
_LEAST_BLOCK, _MOST_BLOCK, _LEAST_NODES_FOR_BLOCKS = 10, 64, 96


@dataclass(frozen=True)
class Band:
    first_row: int
    last_row: int
    levels: int
    """A generous guess."""
    first_delta: int
    classes: int
    far_deltas: tuple[int, ...] = ()
    """The Δk of the last classes. The others' are adjacent."""

    @property
    def rows(self) -> range:
        return range(self.first_row, self.last_row + 1)


class BandPlan:
    """k is counted in units of the couplings' common factor; cell = v * columns + (k >> shift)."""

    def __init__(
        self, graph: Graph, replicas: int, tuning: BandTuning, stored: Plan | None = None
    ) -> None:
        self.graph, self.replicas, self.tuning = graph, replicas, tuning
        self.n = graph.n_nodes
        self.rows = self.n // 2 + 1
        self.unit = k_unit(graph)
        step, drift = k_lattice(graph)
        self.shift = int(step > self.unit)
        self.columns = (graph.total_coupling // self.unit >> self.shift) + 1
        self._strengths = strengths(graph) // self.unit
        self._every_class = (2 * int(self._strengths.max()) >> self.shift) + 1
        first_k = aligned_k(graph) + drift * np.arange(self.rows)
        self._parity = first_k // self.unit % 2 * self.shift
        self.row_levels = likely_levels(graph)[: self.rows]
        if stored is not None:
            bands = (Band(*values) for values in stored.values["bands"])
            self.bands = {it.first_row: replace(it, far_deltas=(*it.far_deltas,)) for it in bands}
            self.clusters = SpinClusters(**stored.arrays)

    def to_store(self) -> Plan:
        return Plan({"bands": list(map(astuple, self.bands.values()))}, self.clusters._asdict())

    def level_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The v and the k, in units, of cells."""
        v, column = np.divmod(cells, self.columns)
        return v, (column << self.shift) + self._parity[v]

    def k_in_row(self, v: int) -> np.ndarray:
        """In units, for each column."""
        return (np.arange(self.columns) << self.shift) + self._parity[v]

    def random_spins(self, v: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[site, chain] of 0 and 1, with so many up in each chain."""
        return rng.permuted(np.arange(self.n)[:, None] < v, axis=0).astype(np.int8)

    def cells_of(self, spins: np.ndarray) -> np.ndarray:
        return spins.sum(axis=0) * self.columns + (self.k_of(spins) >> self.shift)

    def swept(self, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' `spins` and stale `deltas`, for spins [site, chain] of 0 and 1."""
        spins = np.zeros((self.n + 1, LANES), np.int8)
        spins[:-1] -= up[self.order].astype(np.int8)
        kind = self.couplings.weights.dtype
        return aligned(spins), aligned(np.full(spins.shape, np.iinfo(kind).min, kind))

    def unswept(self, spins: np.ndarray) -> np.ndarray:
        return -spins[np.argsort(self.order)]

    def k_of(self, spins: np.ndarray) -> np.ndarray:
        """In units, for spins [site, chain] of 0 and 1."""
        graph = self.graph
        apart = spins[graph.edges[:, 0]] ^ spins[graph.edges[:, 1]]
        return (aligned_k(graph) + graph.couplings @ apart) // self.unit

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's exact mean and variance of k, in units."""
        mean, variance = k_moments(self.graph)
        return mean / self.unit, variance / self.unit**2

    @cached_property
    def _colours(self) -> np.ndarray:
        return _greedy_colours(self.graph.coupling_matrix())

    @property
    def stops(self) -> int:
        """In a sweep. Single flips are dear enough for more tallies between them."""
        return 2 if self.block else _STOPS

    @cached_property
    def order(self) -> np.ndarray:
        """The sites of a sweep. Like degrees lie together, which makes the loops predictable."""
        degrees = np.diff(self.graph.coupling_matrix().indptr)
        return np.lexsort((degrees, self._strengths > _BLOCK_STRENGTH, self._colours))

    @cached_property
    def swept_clusters(self) -> SpinClusters:
        """With the sites numbered by their place in `order`."""
        place, edges = np.argsort(self.order).astype(np.uint32), self.clusters.edges.copy()
        edges[:, :2] = place[edges[:, :2]]
        return self.clusters._replace(members=place[self.clusters.members], edges=edges)

    @cached_property
    def couplings(self) -> Couplings:
        matrix = self.graph.coupling_matrix()[self.order][:, self.order]
        matrix.data //= self.unit
        strengths, colour = self._strengths[self.order], self._colours[self.order]
        starts = np.r_[0, np.cumsum(np.bincount(colour))]
        kind = np.min_scalar_type(-2 * int(self._strengths.max()) - 2)
        degrees = np.diff(matrix.indptr)
        blanks = -degrees % BONDS_AT_ONCE
        places = np.repeat(matrix.indptr[1:], blanks)
        return Couplings(
            np.r_[0, np.cumsum(degrees + blanks)].astype(np.uint32),
            np.insert(matrix.indices * LANES, places, self.n * LANES).astype(np.uint32),
            np.insert(matrix.data, places, 0).astype(kind),
            bool((matrix.data == 1).all()),
            matrix.sum(axis=1).astype(kind),
            np.r_[np.lexsort((strengths, strengths % 2)), self.n].astype(np.uint32),
            starts,
            starts[:-1] + self._blocked,
            np.diff(np.round(self.stops * starts / self.n)).astype(np.int64),
        )

    @cached_property
    def beta_scale(self) -> float:
        """Per unit of k. A glass freezes at about six times this."""
        return self.n**0.5 / max(4 * float(np.linalg.norm(self.graph.couplings / self.unit)), 1)

    def betas(self, steps: int) -> np.ndarray:
        """From zero in even steps, and past `beta_scale` in even factors."""
        last = np.arcsinh(np.log(self.n + 1) / self.beta_scale)
        return self.beta_scale * np.sinh(np.linspace(0, last, steps))

    @cached_property
    def _blocked(self) -> np.ndarray:
        """For each colour, how many sites can flip in blocks."""
        weak = np.bincount(self._colours, self._strengths <= _BLOCK_STRENGTH).astype(np.int64)
        return weak * (weak >= _LEAST_BLOCK)

    @cached_property
    def block(self) -> int:
        """The most sites in a block, or zero if blocks would not pay."""
        pays = self.n >= _LEAST_NODES_FOR_BLOCKS and self.graph.n_edges and self._blocked.any()
        return min(round(4 * self.n**0.5), _MOST_BLOCK) if pays else 0

    @property
    def block_strength(self) -> int:
        """The greatest Σ|w| of a site in a block."""
        return min(int(self._strengths.max()), _BLOCK_STRENGTH)

    def deltas(self, band: Band) -> np.ndarray:
        """By class, the Δk of the flips that it counts, where they enlarge the minority."""
        adjacent = np.arange(band.classes - len(band.far_deltas)) << self.shift
        return np.array([*(band.first_delta + adjacent), *band.far_deltas])

    @cached_property
    def groups(self) -> dict[Band, tuple[np.ndarray, np.ndarray]]:
        """The classes that a band counts together, with -1 as filling, and their `candidates`."""
        return {band: self._groups(band) for band in self.bands.values()}

    def _groups(self, band: Band) -> tuple[np.ndarray, np.ndarray]:
        strengths = self._strengths[self.order[self.couplings.by_strength[:-1]]]
        sizes, parts = np.abs(self.deltas(band)), []
        for parity in 0, 1:
            classes = np.flatnonzero(sizes % 2 == parity)
            parts += [classes[sizes[classes].argsort()], [-1] * (-len(classes) % CLASSES_AT_ONCE)]
        groups = np.concatenate(parts).astype(np.int64).reshape(-1, CLASSES_AT_ONCE)
        delta = sizes[groups[:, 0]]
        span = strengths.max() + 1
        bounds = np.column_stack([delta, np.full_like(delta, span)]) + span * (delta % 2)[:, None]
        return groups, np.searchsorted(strengths + span * (strengths % 2), bounds)

    @cached_property
    def clusters(self) -> SpinClusters:
        matrix = self.graph.coupling_matrix()
        matrix.data //= self.unit
        return find_clusters(matrix, self.tuning.cluster_growth)

    @cached_property
    def bands(self) -> dict[int, Band]:
        """By first row. Neighbours share a row, and each is wide enough for a cluster's flip."""
        largest_cluster = int(np.diff(self.clusters.member_starts).max(initial=0))
        tuning = self.tuning
        relaxing = tuning.ample_width * max(self.n / tuning.quick_nodes, 1) ** 1.5
        row_tallies = self.row_levels.max() * min(self._every_class, tuning.least_classes)
        room = min(tuning.most_cells // self.columns, tuning.most_band_tallies // row_tallies)
        wanted = min(max(2 * largest_cluster, relaxing), room)
        width = max(tuning.least_width, self.rows / tuning.most_bands, wanted)
        count = max(1, int((self.rows - 1) / width))
        edges = np.linspace(0, self.rows - 1, count + 1).round().astype(int).tolist()
        share = tuning.most_tallies / (count * self.replicas)
        return {first: self._band(first, last, share) for first, last in pairwise(edges)}

    def _band(self, first: int, last: int, tallies: float) -> Band:
        levels = int(self.row_levels[first : last + 1].sum())
        reach, every_class = int(self._strengths.max()), self._every_class
        wanted = max(self.tuning.ample_classes, self._needed_classes, _FEW_TALLIES // levels)
        classes = min(every_class, wanted, max(self.tuning.least_classes, int(tallies / levels)))
        # Δk is near 0 at a row's ends, and near a site's strength times 1 - 2v/N in its bulk.
        centre = np.median(self._strengths) * (1 - (first + last) / self.n) / 2
        centre *= np.sign(self.graph.couplings.sum())
        skipped = math.floor((centre + reach) / 2**self.shift - classes / 2 + 1)
        skipped = min(max(skipped, 0), every_class - classes)
        lowest = (skipped << self.shift) - reach
        far = self._far_deltas(first, lowest, lowest + (classes - 1 << self.shift))
        return Band(first, last, levels, lowest, classes + len(far), far)

    def _far_deltas(self, v: int, lowest: int, highest: int) -> tuple[int, ...]:
        """At the far end of row v the minority are the v strongest sites, whose flips link it."""
        far = []
        for sign, delta in (1, highest), (-1, -lowest):
            reach = np.sort(sign * self.couplings.sums)[-1 - v] * (1 - 2 * v / self.n)
            while delta < reach and self.tuning.far_spacing:
                delta += max(int(delta * self.tuning.far_spacing) >> self.shift, 1) << self.shift
                far.append(sign * delta)
        return tuple(it for it in far if abs(it) <= self._strengths.max())

    @cached_property
    def _needed_classes(self) -> int:
        """Enough for most sites, unless the others' flips leap too far for those to bridge."""
        reach, strongest = np.quantile(self._strengths, [_COUNTED_SITES, 1], method="higher")
        if _BRIDGING * strongest > self._strengths[self._strengths <= reach].sum():
            reach = strongest
        return (2 * int(reach) >> self.shift) + 1

    def rows_with_margins(self, band: Band) -> range:
        reach = math.ceil(self.tuning.margin_share * self.n)
        return range(max(band.first_row - reach, 0), min(band.last_row + 1 + reach, self.rows))

    def span_of(self, band: Band, cells: np.ndarray) -> slice:
        """Where sorted cells lie in a band's rows."""
        bounds = band.rows.start * self.columns, band.rows.stop * self.columns
        return slice(*np.searchsorted(cells, bounds))

    def sweep_seconds(self, band: Band, spacing: int = 1) -> float:
        """The nominal time of a sweep of all lanes, from constants so that it is reproducible.

        The tallies lie `spacing` times as far apart as `stops_per_tally` says.
        """
        clusters, tuning = self.clusters, self.tuning
        attempts = self.n + len(clusters.member_starts) + 6
        if self.block:
            weak = int(self._blocked.sum())
            attempts -= round(weak * tuning.block_saving * (1 - _BLOCK_OVERHEAD / self.block))
        terms = 2 * self.graph.n_edges + len(clusters.members) + len(clusters.edges)
        counted = self.stops * int(np.diff(self.groups[band][1]).sum()) / self.stops_per_tally(band)
        tally = 25 * band.classes / (1 + 2 * band.classes // self.n) + tuning.count_ns * counted
        return 1e-9 * (tuning.attempt_ns * attempts + tuning.term_ns * terms + tally / spacing)

    def stops_per_tally(self, band: Band) -> int:
        """Counts are worth taking at every stop, unless they have many classes."""
        return 1 + round(4 * self.stops * max(band.classes - 8, 0) / self.n)


def _greedy_colours(couplings: sparse.csr_array) -> np.ndarray:
    """Colouring outwards from a site finds a bipartition."""
    n = couplings.shape[0]
    colour = np.full(n, -1)
    for site in reverse_cuthill_mckee(couplings, symmetric_mode=True)[::-1]:
        taken = set(colour[couplings.indices[slice(*couplings.indptr[site : site + 2])]].tolist())
        colour[site] = min(set(range(len(taken) + 1)) - taken)
    return colour
