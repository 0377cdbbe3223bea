"""What is found out about a model before it is sampled: its starts, its moves and its bounds."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from jdos_dask.ising.targeted.cost import Cycle
from jdos_dask.ising.targeted.groups import NO_GROUPS, Structure, as_groups
from jdos_dask.ising.targeted.jumps import coldest_needed, plan_jumps
from jdos_dask.ising.targeted.mean_field import MeanField, Solution
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.search import low_states
from jdos_dask.kernels.canonical import RATE_PER_BETA, Bonds
from jdos_dask.kernels.jumps import Jumps
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.loops import turn_loops
from jdos_dask.kernels.tempering import STEPS_PER_COMMUNITY_FLIP, Moves

_LOOPS, _SWEEPS_PER_LOOP, _MOST_LOOP_DEGREE = 3, 4.0, 8
_FEW_FREE, _MANY_TURNED = 0.02, 0.1


class Outlook(NamedTuple):
    """For one set of rungs."""

    moves: Moves
    cycle: Cycle
    """With the cost of those moves."""
    least_ln_z: np.ndarray
    beyond: tuple[float, float]
    """As from `coldest_needed`."""


class Landscape:
    """An unfrustrated model needs none of this: clusters link all of its states.

    Sites with many states have flat-histogram weights in place of mean-field phases.
    """

    def __init__(self, model: Model, starts: np.ndarray) -> None:
        """`starts` [state, site] are the user's."""
        self.model, self._starts = model, starts
        self._solved = lru_cache(maxsize=1)(self._solve)

    @cached_property
    def states(self) -> np.ndarray:
        """[state, site], the lowest first. Every walker finds the same."""
        return self._search(self._starts, np.random.default_rng(0))

    @cached_property
    def loops(self) -> int:
        """How many loops a cycle offers: some if, as in ice, they alone move the lowest state."""
        model = self.model
        if not (model.site.is_ising and model.frustrated):
            return 0
        if not (0 < np.diff(model.matrix.indptr).max() <= _MOST_LOOP_DEGREE):
            return 0
        lowest = self.states[0]
        if (np.abs(model.matrix @ lowest + model.fields) <= model.rounding).mean() > _FEW_FREE:
            return 0
        turned = aligned(np.repeat(lowest[:, None], LANES, axis=1))
        rates = np.full((1, LANES), RATE_PER_BETA * model.coldest, np.float32)
        turn_loops(Bonds(*model.rows), turned, rates, 2 * _LOOPS, np.uint64(0))
        return _LOOPS * int((turned != lowest[:, None]).mean() > _MANY_TURNED)

    def search_anew(self, rng: np.random.Generator) -> np.ndarray:
        """The lowest state of a search that shares nothing with any other."""
        return self._search(self._starts[:0], rng)[0]

    def assorted(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Low states for the rungs from hot to cold. Every other one is the user's, if given."""
        states = self.states[np.sort(rng.integers(len(self.states), size=count))[::-1]]
        if len(self._starts):
            states[1::2] = self._starts[rng.integers(len(self._starts), size=count // 2)]
        return states

    def outlook(self, betas: np.ndarray, cycle: Cycle) -> Outlook:
        return self._solved(betas.tobytes(), cycle)

    def _search(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.model.ordered_state is not None and self.model.site.anisotropy <= 0:
            return self.model.ordered_state[None]
        return low_states(self.model, as_groups(self._structure.groups), starts, rng)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.model)

    @cached_property
    def _mean_field(self) -> MeanField:
        return MeanField(self.model, self._structure, self.states, self._starts)

    def _solve(self, key: bytes, cycle: Cycle) -> Outlook:
        model, betas = self.model, np.frombuffer(key)
        if not (model.frustrated and model.site.is_ising):
            is_turned = model.frustrated and not model.site.is_potts
            none, nothing = Solution.none(model, len(betas)), np.zeros(0)
            offered, sweeps = np.zeros((0, 0, 0), bool), nothing.astype(int)
            moves = Moves(
                as_groups(self._structure.groups) if is_turned else NO_GROUPS,
                NO_GROUPS,
                NO_GROUPS,
                none.phases,
                Jumps(NO_GROUPS, NO_GROUPS, offered, sweeps, nothing),
            )
            return Outlook(moves, cycle, none.least_ln_z, (betas[-1], 0.0))
        groups, partners = self._structure.groups, self._structure.partners
        paired = np.count_nonzero(np.diff(partners.indptr))
        loose = self._structure.communities
        if loose.shape[0] == 1:  # only the whole, which is among the groups
            loose = loose[:0]
        flips = groups.nnz + (2 * paired + loose.nnz / STEPS_PER_COMMUNITY_FLIP) * cycle.steps
        cycle = cycle.with_flips(flips / model.n + _SWEEPS_PER_LOOP * self.loops)
        solution = self._mean_field.solve(betas)
        jumps, cycle = plan_jumps(model, self._structure, solution, betas, cycle)
        moves = Moves(
            as_groups(groups),
            as_groups(loose),
            as_groups(partners),
            solution.phases,
            jumps,
            self.loops,
        )
        beyond = coldest_needed(self._structure, solution, betas[-1])
        return Outlook(moves, cycle, solution.least_ln_z, beyond)
