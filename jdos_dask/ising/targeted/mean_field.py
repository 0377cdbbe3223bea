"""A model's phases in cluster mean-field theory: states to jump to, and bounds on ln Z."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jdos_dask.ising.targeted.groups import NO_GROUPS, Structure, as_groups, membership
from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels.canonical import Bonds
from jdos_dask.kernels.jumps import Phases
from jdos_dask.kernels.relaxations import solve_mean_field

_MOST_PHASES = 14
_MOST_ENTRIES = 6e6


class Solution(NamedTuple):
    phases: Phases
    means: np.ndarray
    """[rung, phase, site]"""
    ln_z: np.ndarray
    """[rung, phase, block]. Each bond between two blocks is shared by them."""
    heat: np.ndarray
    """The same for the energy, in units of the temperature."""

    @classmethod
    def none(cls, model: Model, rungs: int) -> "Solution":
        empty = np.empty((rungs, 0, 0))
        tables = empty.astype(np.float32), empty.astype(np.float32), empty.astype(model.real)
        return cls(
            Phases(NO_GROUPS, Bonds(*model.rows), np.zeros(1, np.int64), *tables), *[empty] * 3
        )

    @property
    def least_ln_z(self) -> np.ndarray:
        """The Gibbs-Bogoliubov bound at each rung."""
        return self.ln_z.sum(axis=-1).max(axis=1, initial=-np.inf)


class MeanField:
    """Each block is summed exactly, in the mean field of the others."""

    def __init__(
        self, model: Model, structure: Structure, states: np.ndarray, starts: np.ndarray
    ) -> None:
        """`states` are low ones, the lowest first, and `starts` the user's."""
        self._model, self._states = model, np.vstack([states, starts])
        self._given = len(states) + np.arange(min(len(starts), _MOST_PHASES // 2))
        is_whole = structure.communities.shape[0] == 1 and not structure.partners.nnz
        self._is_lattice_glass = model.is_sparse and is_whole
        self._members = membership(structure.block_of)
        self._blocks = as_groups(self._members)
        self._table_starts = np.r_[0, np.cumsum(2 ** np.diff(self._members.indptr))]
        bonds = model.matrix.tocoo()
        between = structure.block_of[bonds.row] != structure.block_of[bonds.col]
        ends = bonds.row[between], bonds.col[between]
        self._outer = sparse.csr_array((bonds.data[between], ends), bonds.shape)

    def solve(self, betas: np.ndarray) -> Solution:
        model = self._model
        count = min(int(_MOST_ENTRIES / len(betas) / self._table_starts[-1]), _MOST_PHASES)
        # A jump across very many spins is never accepted, and a lattice glass has no phases.
        if count < 3 or self._is_lattice_glass:
            return Solution.none(model, len(betas))
        outer, firsts, sizes = self._outer, self._table_starts[:-1], np.diff(self._table_starts)
        given = as_groups(outer), outer.data, self._blocks, self._table_starts, self._energies
        ln_chances, means, fields = solve_mean_field(*given, np.array(betas), self._seeds[:count])
        chances, flat = np.exp(ln_chances), means.reshape(-1, model.n)
        between = (((flat @ outer) * flat) @ self._members.T).reshape(len(betas), count, -1) / 2
        heat = betas[:, None, None] * (
            np.add.reduceat(chances * self._energies, firsts, -1) - between
        )
        ln_z = -np.add.reduceat(chances * ln_chances, firsts, -1) - heat

        running = chances.cumsum(axis=-1) - np.arange(len(sizes)).repeat(sizes)
        running[..., firsts + sizes - 1] = 1
        tables = (ln_chances / np.log(2)).astype(np.float32), running.astype(np.float32)
        inner = Bonds(*model.rows_of(model.matrix - outer))
        phases = Phases(self._blocks, inner, self._table_starts, *tables, fields.astype(model.real))
        return Solution(phases, means, ln_z, heat)

    @cached_property
    def _energies(self) -> np.ndarray:
        """Of each entry: the block's own bonds and fields."""
        model, (starts, sites) = self._model, self._blocks
        sizes, energies = np.diff(starts), np.empty(self._table_starts[-1])
        for size in np.unique(sizes):
            blocks, entries = np.flatnonzero(sizes == size), np.arange(2 ** int(size))
            spins = 2.0 * (entries >> np.arange(size)[:, None] & 1) - 1
            members = sites[starts[blocks] + np.arange(size)[:, None]]
            own = np.einsum("sb,se->be", model.fields[members], spins)
            for i, j in zip(*np.triu_indices(size, 1), strict=True):
                own += np.outer(model.matrix[members[i], members[j]], spins[i] * spins[j])
            energies[self._table_starts[blocks, None] + entries] = -own
        return energies

    @cached_property
    def _seeds(self) -> np.ndarray:
        """No order, the lowest state, the user's, and then always the farthest from all before.

        States are compared by the fields that their blocks feel, which one phase's states share.
        """
        scale = np.maximum(abs(self._outer).sum(axis=1), 1e-300)
        felt = self._states @ self._outer / scale
        chosen, distances = [0, *self._given], (felt**2).sum(axis=1)
        for place in range(_MOST_PHASES - 2):
            distances = np.minimum(distances, ((felt - felt[chosen[place]]) ** 2).sum(axis=1))
            if place + 1 == len(chosen):
                chosen.append(int(distances.argmax()))
        return np.vstack([np.zeros(self._model.n), self._states[chosen]])
