"""Holds one field's result to what is known without its chains, and to what they cannot know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from jdos_dask.ising.targeted.model import Model
from jdos_dask.stats import jackknife_error

_FALSE_ALARMS = 1e-4
_BOUND_MARGIN = 0.02
_NOTICEABLE_WEIGHT = 0.01
_SAME_ENERGY = 0.01
_DEEPER = 0.2
_RELATED = 0.2


@dataclass(frozen=True)
class Evidence:
    model: Model
    betas: np.ndarray
    ln_z: np.ndarray
    """[table, rung], without the constant."""
    least_ln_z: np.ndarray
    """By mean-field theory."""
    lowest_sampled: float
    """The energy of the lowest level."""
    lowest_states: np.ndarray
    """[replica, site]. The odd replicas started at random, and searched on their own."""

    @cached_property
    def energies(self) -> np.ndarray:
        return np.array([self.model.energy(state) for state in self.lowest_states])

    @property
    def finders(self) -> int:
        """How many of the replicas that started at random have reached the lowest energy."""
        return int(self._are_lowest[1::2].sum())

    @property
    def exposed(self) -> np.ndarray:
        """The rungs at which so few states count that a somewhat deeper one would outweigh all."""
        few = self.model.n * np.log(self.model.site.n_states) / 2
        reach = np.minimum(few, -_DEEPER * self.betas * self.energies.min())
        return self.model.frustrated & (-self._ln_weight < reach)

    def doubts(self) -> dict[str, np.ndarray]:
        """Each fault, as the start of a sentence, with a mask of the rungs that show it."""
        return {
            "A phase is missing, as ln Z is below its mean-field bound": self._below_bound,
            "The chains have missed the lowest state found, though it has weight": self._missed,
            "A deeper state may exist, as independent searches end in unrelated ones; it would "
            "change the result": self.exposed & self._is_unexplored,
        }

    @property
    def _below_bound(self) -> np.ndarray:
        errors = jackknife_error(self.ln_z[1:] - self.ln_z[0], axis=0)
        margin = stdtrit(len(self.ln_z) - 2, 1 - _FALSE_ALARMS) * errors + _BOUND_MARGIN
        return self.ln_z[0] + margin < self.least_ln_z

    @property
    def _missed(self) -> np.ndarray:
        is_unseen = self.betas * (self.lowest_sampled - self.energies.min()) > 0.5
        return is_unseen & (self._ln_weight > np.log(_NOTICEABLE_WEIGHT))

    @property
    def _is_unexplored(self) -> bool:
        """A search says little of the valleys that it missed, unless it has found its bottom
        twice, or its low states share their bonds, as those of an ordinary spin glass do."""
        if self.finders >= min(2, len(self.energies) // 2):
            return False
        model, states = self.model, self.model.numbered(self.lowest_states)
        bonds = model.site.correlation[states[:, model.ends[:, 0]], states[:, model.ends[:, 1]]]
        lowest = bonds[self.energies.argmin()]
        shared = bonds[~self._are_lowest] @ (lowest * model.weights**2)
        return bool(shared.mean() < _RELATED * lowest**2 @ model.weights**2)

    @property
    def _are_lowest(self) -> np.ndarray:
        return self.model.coldest * (self.energies - self.energies.min()) < _SAME_ENERGY

    @property
    def _ln_weight(self) -> np.ndarray:
        """Of the lowest state."""
        return -self.betas * self.energies.min() - self.ln_z[0]
