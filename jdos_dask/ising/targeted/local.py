"""Tallies what is measured on states at the grid's own points, and estimates its observables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from jdos_dask.engine.method import Arrays, Settings
from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted.cells import leave_each_out
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.region import Region
from jdos_dask.lattice import Lattice
from jdos_dask.observables import MEASURED, measurement
from jdos_dask.observables.declaration import Means, Observable, Snapshots, estimated
from jdos_dask.sites import Site
from jdos_dask.stats import jackknife_error

STATES_PER_REPLICA = 8


def sum_names() -> list[str]:
    """The tallies that two walkers' states add up."""
    return ["snapshots", "descents", "visits", *(name for name in MEASURED if name != "states")]


@dataclass(frozen=True)
class Observer:
    model: Model
    names: Sequence[str]
    betas: np.ndarray
    """The grid's, or none if nothing is observed."""
    amplitudes: np.ndarray | None
    """The order's, for each node."""
    is_even: bool
    """Whether up and down are equally likely, so that every odd observable is 0."""
    draws: int
    """The states to keep at each point, over all the replicas."""
    replicas: int
    graph: Graph

    @classmethod
    def of(cls, graph: Graph, model: Model, region: Region, settings: Settings) -> Self:
        betas, replicas = region.betas if region.observe else region.betas[:0], settings.replicas
        order, is_even = settings.inputs.get("order"), region.mirrors and not model.field
        draws = region.draws or STATES_PER_REPLICA * replicas
        return cls(model, region.observe, betas, order, is_even, draws, replicas, graph)

    def add(self, tallies: Arrays, states: np.ndarray, betas: np.ndarray) -> None:
        """Tally `states` [copy, snapshot, rung, site]."""
        model = self.model
        amplitudes = None if self.amplitudes is None else self.amplitudes[model.order]
        couplings, fields = model.matrix.astype(model.real), model.fields.astype(model.real)
        states = states if model.site.is_ising else model.numbered(states)
        rest = *self._kind, model.site_of, not model.suits_houdayer
        snapshots = Snapshots(states, betas, couplings, fields, model.ends, amplitudes, *rest)
        count = len(snapshots.spins)
        tallies["snapshots"] = tallies.get("snapshots", 0) + np.full(len(betas), float(count))
        for name in self._averaged():
            mean = measurement(name).measure(snapshots).mean(axis=0, dtype=float)
            tallies[name] = tallies.get(name, 0) + count * mean
        if "states" in self.names:
            stride = max(count // self._kept, 1)
            latest = snapshots.spins[::-stride][: self._kept]
            latest = np.packbits(latest > 0, axis=-1) if model.site.is_ising else latest
            older = tallies.get("states", latest[:0])
            tallies["states"] = np.concatenate([latest, older])[: self._kept]

    def estimates(self, replicas: Sequence[Arrays], betas: np.ndarray) -> Arrays:
        """One window's variables, each over its watched rungs first and any replicas last."""

        def pooled(name: str) -> np.ndarray:
            return leave_each_out(np.stack([tallies[name] for tallies in replicas]))

        found: Arrays = {}
        counts = pooled("snapshots")
        for name in self._averaged():
            values = (pooled(name).T / counts.T).T
            means = Means(self.model.n, 1 / betas, values, self.amplitudes, *self._kind)
            declared = measurement(name).OBSERVABLES
            for it, tables in zip(declared, estimated(declared, means), strict=True):
                found |= self._variables(it, tables, it.unit(means) / counts[0])
        if "states" in self.names:
            drawn = np.concatenate([tallies["states"] for tallies in replicas])
            drawn = drawn[np.arange(self.draws) % len(drawn)].swapaxes(0, 1)
            if self.model.site.is_ising:
                drawn = np.unpackbits(drawn, axis=-1, count=self.model.n)
            found["states"] = self.model.values[drawn][..., self.model.site_of]
        return found

    def lacks_states(self, tallies: Arrays) -> bool:
        """Whether some of the draws must still be repeats."""
        return len(tallies.get("states", range(self._kept))) < self._kept

    @property
    def _kind(self) -> tuple[Site, Lattice | None]:
        return self.graph.site, self.graph.lattice

    @property
    def _kept(self) -> int:
        return -(-self.draws // self.replicas)

    def _averaged(self) -> list[str]:
        return [name for name in self.names if name != "states"]

    def _variables(self, observable: Observable, tables: np.ndarray, least: np.ndarray) -> Arrays:
        """`least` is what one snapshot could add: the error for events too rare to be seen."""
        name, dims = observable.name, observable.dims
        for dim in {"node", "other"}.intersection(dims):
            tables = tables.take(self.model.site_of, axis=2 + dims.index(dim))
        if observable.odd and self.is_even:
            tables, least = np.zeros_like(tables), 0 * least
        error = np.hypot(jackknife_error(tables[1:] - tables[0], axis=0).T, least).T
        left_out = np.moveaxis(tables[1:], 0, -1).astype(np.float32 if dims else float)
        return {name: tables[0], f"{name}_error": error, f"{name}_jackknife": left_out}
