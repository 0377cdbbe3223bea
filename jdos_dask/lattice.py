"""A block of unit cells: its sites' positions, its neighbour shells and its wave vectors."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.errors import InputError

SHELL_TOLERANCE = 0.003
"""Distances that differ by a smaller share are one shell, so that 0.333 serves for a third."""
_MOST_IMAGES, _MOST_DISTANCES = 2e6, 5e8
_MOST_ZONES = 4


class Shell(NamedTuple):
    distance: float
    bonds: np.ndarray
    """Rows of two sites of the cell, and then the offset of the second one's cell."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are numbered site by site within a cell, and the last axis of cells runs fastest.

    Attributes
    ----------
    axes
        The cell's vectors, as rows. There may be fewer than space has dimensions, as in a layer.
    basis
        The Cartesian position of each site of the cell.
    shape, periodic
        For each axis, the number of cells, and whether the last is joined to the first.
    """

    axes: np.ndarray
    basis: np.ndarray
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "Lattice | None":
        """From a result's attributes, if its graph is a lattice."""
        if not attrs.get("lattice"):
            return None
        axes, basis, shape, periodic = json.loads(attrs["lattice"]).values()
        return cls(np.array(axes), np.array(basis), tuple(shape), tuple(periodic))

    @property
    def text(self) -> str:
        """As JSON, which an attribute of any file format can hold."""
        parts = {"axes": self.axes.tolist(), "basis": self.basis.tolist()}
        return json.dumps(parts | {"shape": self.shape, "periodic": self.periodic})

    @property
    def n_nodes(self) -> int:
        return math.prod(self.shape) * len(self.basis)

    @property
    def linear_size(self) -> float:
        """The number of cells along a side: the geometric mean, if the sides differ."""
        mean = math.prod(self.shape) ** (1 / len(self.shape))
        return float(self.shape[0]) if len(set(self.shape)) == 1 else mean

    @property
    def cells(self) -> np.ndarray:
        """[cell, axis]: each cell's place."""
        return _grid(self.shape)

    @cached_property
    def positions(self) -> np.ndarray:
        """[node, coordinate]."""
        return ((self.cells @ self.axes)[:, None] + self.basis).reshape(self.n_nodes, -1)

    @cached_property
    def reciprocal(self) -> np.ndarray:
        """Rows b, with b·a = 2π for the same axis and 0 for another."""
        return 2 * np.pi * np.linalg.pinv(self.axes).T

    @property
    def fractions(self) -> np.ndarray:
        """The basis, in units of the axes."""
        return self.basis @ self.reciprocal.T / (2 * np.pi)

    @property
    def zones(self) -> tuple[int, ...]:
        """After how many reciprocal cells S(q) repeats along each axis, up to a limit."""
        return tuple(np.where(self.repeats, self._in_phase.argmax(0) + 1, _MOST_ZONES).tolist())

    @property
    def repeats(self) -> np.ndarray:
        """For each axis, whether S(q) does repeat after `zones`."""
        return self._in_phase.max(axis=0)

    @cached_property
    def _in_phase(self) -> np.ndarray:
        turns = (self.fractions - self.fractions[0]) * np.arange(1, _MOST_ZONES + 1)[:, None, None]
        return (np.abs(turns - turns.round()) < SHELL_TOLERANCE).all(axis=1)

    @cached_property
    def waves(self) -> np.ndarray:
        """[wave vector, axis]: whole numbers of turns along the block's sides, centred on 0."""
        counts = np.multiply(self.zones, self.shape)
        return _grid(counts) - (counts - 1) // 2

    @property
    def steps(self) -> np.ndarray:
        """The shortest of `waves` along each axis that has two cells or more."""
        return np.eye(len(self.shape), dtype=int)[np.greater(self.shape, 1)]

    @cached_property
    def phases(self) -> tuple[np.ndarray, np.ndarray]:
        """exp(-iq·r) of the basis as [q of the first zone, zone, site], and where each wave is."""
        folded = np.ravel_multi_index(tuple(self.waves.T), self.shape, "wrap")
        order = np.argsort(folded, kind="stable")
        phases = np.exp(-1j * self.wave_vectors(self.waves[order]) @ self.basis.T)
        return phases.reshape(math.prod(self.shape), -1, len(self.basis)), np.argsort(order)

    def wave_vectors(self, waves: np.ndarray) -> np.ndarray:
        """The Cartesian q of such numbers of turns."""
        return waves / self.shape @ self.reciprocal

    def shells(self, count: int, tolerance: float = SHELL_TOLERANCE) -> list[Shell]:
        """The nearest shells of the infinite crystal."""
        volume = math.sqrt(np.linalg.det(self.axes @ self.axes.T)) / len(self.basis)
        spacing = volume ** (1 / len(self.axes))
        reach = 2.1 * spacing
        while True:
            distances, bonds = self._bonds_within(reach)
            if len(bonds) and distances[0] < SHELL_TOLERANCE * spacing:
                raise InputError("two sites are at one place; list a corner of the cell just once")
            starts = np.flatnonzero(np.diff(np.log(distances)) > tolerance) + 1
            if len(starts) >= count:  # the last group may be cut short, and is left out
                break
            reach *= 1.3
        groups = zip(np.split(distances, starts)[:count], np.split(bonds, starts), strict=False)
        # A seed's random couplings are dealt in this order, so it must never change.
        return [
            Shell(near.mean(), rows[np.lexsort((*rows.T[::-1], np.abs(rows[:, 2:]).sum(axis=1)))])
            for near, rows in groups
        ]

    def _bonds_within(self, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Their lengths in rising order, and the bonds as in a `Shell`."""
        spans = reach * np.linalg.norm(self.reciprocal, axis=1) / (2 * np.pi)
        spans, sites = np.floor(spans + np.ptp(self.fractions, axis=0)), len(self.basis)
        images = np.prod(2 * spans + 1) * sites
        if images > _MOST_IMAGES or images * sites > _MOST_DISTANCES:
            raise InputError("the search for neighbours is too large: give fewer sites or shells")
        offsets = _grid(2 * spans.astype(int) + 1) - spans.astype(int)
        offsets = offsets[len(offsets) // 2 :]  # the others give the same bonds, backwards
        places = ((offsets @ self.axes)[:, None] + self.basis).reshape(-1, self.basis.shape[1])
        lengths, bonds = [], []
        for first, place in enumerate(self.basis):
            distances = np.linalg.norm(places - place, axis=1)
            near = first + 1 + np.flatnonzero(distances[first + 1 :] <= reach)
            lengths.append(distances[near])
            bonds.append(np.column_stack([0 * near + first, near % sites, offsets[near // sites]]))
        order = np.argsort(found := np.concatenate(lengths))
        return found[order], np.concatenate(bonds)[order]

    def ends(self, bonds: np.ndarray) -> np.ndarray:
        """[edge, 2]: the nodes of these bonds, in every cell that has them."""
        cells, sites, found = np.arange(math.prod(self.shape)).reshape(self.shape), self.basis, []
        for first, second, *offset in bonds:
            others = np.roll(cells, np.negative(offset), axis=tuple(range(cells.ndim)))
            inside = tuple(
                slice(None) if wraps else slice(max(-step, 0), max(side - step, 0))
                for step, side, wraps in zip(offset, self.shape, self.periodic, strict=True)
            )
            pairs = cells[inside] * len(sites) + first, others[inside] * len(sites) + second
            found.append(np.stack(pairs, axis=-1).reshape(-1, 2))
        return np.concatenate(found)


def _grid(shape: Any) -> np.ndarray:
    return np.indices(shape).reshape(len(shape), -1).T
