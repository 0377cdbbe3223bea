"""Whether the chains of one field have reached equilibrium, judged rung by rung."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from jdos_dask.ising.targeted.rungs import Profile

ENERGY, SIZE, MOMENT, PATTERN = range(4)

BURN_IN_SAMPLES = 10
TRUSTED_SAMPLES = 40
_PATTERN_SAMPLES = 250
_WIDEST_GAP = 3.5
_DRIFT_FALSE_ALARMS = 2e-3
_CHAIN_SAMPLES = 2
_FEWEST_PASSAGES = 16
_RUNGS_IN_GROUP, _RUNGS_IN_BLOCK = 8, 32


@dataclass(frozen=True)
class Mixing:
    betas: np.ndarray
    hottest: float
    probes: np.ndarray
    """[replica, piece of time, rung, probe, 3]: the count, the sum and the sum of squares."""
    passages: np.ndarray | None
    """Each replica's, from β = 0 to the coldest rung, if the model needs tempering."""
    descents: np.ndarray | None = None
    """How often each rung's chain was on such a passage."""

    @cached_property
    def profile(self) -> Profile:
        mean, spread = self._mean, np.sqrt(self._variance)
        return Profile(
            self.betas, mean[:, ENERGY], spread[:, ENERGY], mean[:, SIZE], spread[:, SIZE]
        )

    @cached_property
    def gaps(self) -> np.ndarray:
        """From each rung to the next, in standard deviations of the energy."""
        return np.sqrt(np.diff(self.betas) * np.abs(np.diff(self._mean[:, ENERGY])))

    @property
    def descending(self) -> np.ndarray | None:
        """The share of each rung's chains that were on a passage, if enough have been made."""
        if self.passages is None or self.descents is None or not self.descents.any():
            return None
        return self.descents / self.descents[0] if self.passages.sum() >= _FEWEST_PASSAGES else None

    @property
    def has_gap(self) -> bool:
        return bool(self.gaps.max() > _WIDEST_GAP)

    @cached_property
    def independent_samples(self) -> np.ndarray:
        """[rung, probe]: how many would scatter as little as the replicas' means do."""
        totals = self.probes.sum(axis=1)
        scatter = (totals[..., 1] / totals[..., 0]).var(axis=0, ddof=1) / self._scale**2
        # However alike the replicas, there are no more independent samples than samples.
        least = 1 / totals[..., 0].mean(axis=0)
        return 1 / _by_group(np.maximum(scatter, least)).repeat(_RUNGS_IN_GROUP, axis=0)

    def too_few(self, samples: int) -> np.ndarray:
        """The rungs with fewer independent samples than that in each replica."""
        return self.independent_samples[:, :PATTERN].min(axis=1) < samples

    @cached_property
    def too_short(self) -> np.ndarray:
        """The rungs whose chains have run for only a few autocorrelation times.

        Swaps let a rung average over many chains, all of which may share a bias from their start.
        So this looks at the mean over a block of rungs, which swaps do not change.
        """
        totals = self.probes.sum(axis=1)[..., :MOMENT, :]
        means = totals[..., 1] / totals[..., 0] / self._scale[:, :MOMENT]
        size = min(_RUNGS_IN_BLOCK, len(self.betas))
        scatter = means.reshape(len(means), -1, size, MOMENT).mean(axis=2).var(axis=0, ddof=1)
        return (size * scatter.max(axis=1) > 1 / _CHAIN_SAMPLES).repeat(size)

    @cached_property
    def stuck(self) -> np.ndarray:
        """The rungs whose replicas may each lie in a valley of their own.

        The replicas must agree on which bonds are satisfied: closely, or else roughly, once as many
        fresh states as there are rungs have come down from infinite temperature.
        """
        if self.passages is None:
            return np.zeros(len(self.betas), bool)
        needed = TRUSTED_SAMPLES if self.passages.min() >= len(self.betas) else _PATTERN_SAMPLES
        return np.logical_or.accumulate(self.independent_samples[:, PATTERN] < needed)

    @cached_property
    def drifting(self) -> np.ndarray:
        """The rungs whose early samples differ from their later ones, in all replicas alike."""
        replicas = len(self.probes)
        elapsed = np.cumsum(self.probes[..., 0, 0].sum(axis=(0, 2)))
        split = np.abs(elapsed - elapsed[-1] / 3).argmin() + 1
        early, late = (part.sum(axis=1) for part in np.split(self.probes, [split], axis=1))
        if replicas < 3 or not (early[..., 0].all() and late[..., 0].all()):
            return np.zeros(len(self.betas), bool)
        change = (late[..., 1] / late[..., 0] - early[..., 1] / early[..., 0]) / self._scale
        change = _by_group(np.moveaxis(change[..., :MOMENT], 0, -1))
        error = np.hypot(change.std(axis=-1, ddof=1) / np.sqrt(replicas), 1e-4)
        limit = stdtrit(replicas - 1, 1 - _DRIFT_FALSE_ALARMS / 2 / error.size)
        return (np.abs(change.mean(axis=-1)) > limit * error).any(axis=1).repeat(_RUNGS_IN_GROUP)

    @property
    def unsettled(self) -> np.ndarray:
        """The rungs whose samples so far must be dropped as burn-in."""
        return self.too_few(BURN_IN_SAMPLES) | self.stuck | self.drifting

    @property
    def is_near_equilibrium(self) -> bool:
        """Whether clones of these chains would start without a bias."""
        is_doubted = self.drifting.any() or self.too_short.any()
        return self.independent_samples.min() >= BURN_IN_SAMPLES and not is_doubted

    @property
    def doubted(self) -> np.ndarray:
        return np.any(list(self.doubts().values()), axis=0)

    def doubts(self) -> dict[str, np.ndarray]:
        """Each fault, as the start of a sentence, with a mask of the rungs that show it."""
        return {
            "The chains have too few independent samples": self.too_few(TRUSTED_SAMPLES)
            | self.too_short,
            "The replicas lie in different valleys": self.stuck,
            "The chains are still drifting": self.drifting,
            "Neighbouring rungs hardly overlap": np.r_[False, self.gaps > _WIDEST_GAP],
        }

    @cached_property
    def _mean(self) -> np.ndarray:
        totals = self.probes.sum(axis=(0, 1))
        return totals[..., 1] / totals[..., 0]

    @cached_property
    def _variance(self) -> np.ndarray:
        totals = self.probes.sum(axis=(0, 1))
        return np.maximum(totals[..., 2] / totals[..., 0] - self._mean**2, 0)

    @cached_property
    def _scale(self) -> np.ndarray:
        """The standard deviation, but well above rounding where a rung is frozen."""
        least = np.full(self._mean.shape, 0.1)
        least[:, ENERGY] /= np.maximum(self.betas, self.hottest)
        return np.sqrt(self._variance + least**2)


def _by_group(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, _RUNGS_IN_GROUP, *values.shape[1:]).mean(axis=1)
