"""Whether each chain has reached equilibrium, judged from the replicas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from jdos_dask.ising.targeted.large.moves import ENERGY

LEAST_CYCLES = 6
# Independent samples in each chain: by one rung alone, by five neighbouring ones together, and by
# so many chains at one temperature that their count is precise.
_OWN_SAMPLES, _SAMPLES, _SURE_SAMPLES, _MANY_CHAINS = 2.5, 5.0, 4.0, 8
_NEIGHBOURS = 5
_ALARM = 4.5
_NOTICED = 3.0
_FROZEN = 0.1


@dataclass(frozen=True)
class Settling:
    """All masks are [block, lane]. Lanes of one block at one temperature are judged together."""

    betas: np.ndarray
    done: np.ndarray
    """Each block's cycles, in the replica that has the fewest."""
    sums: np.ndarray
    """[replica, checked or kept, block, lane, probe, power], for the probes that are judged."""
    copies: int

    @cached_property
    def faults(self) -> dict[str, np.ndarray]:
        """Each as the start of a sentence."""
        is_young = (self.done < LEAST_CYCLES)[:, None]
        own, near = (np.exp(self._together(x)).min(axis=-1) for x in self._ln_samples)
        needed = np.where(self._alike.sum(axis=-1) < _MANY_CHAINS, _SAMPLES, _SURE_SAMPLES)
        too_few = is_young | (near < needed * self.copies) | (own < _OWN_SAMPLES)
        drift, gap = (np.abs(z).max(axis=-1) > _ALARM for _, z in (self._drift, self._gap))
        return {
            "The chains have too few independent samples": too_few,
            "The chains are still drifting": drift,
            "The replicas disagree according to how they started": gap,
        }

    @cached_property
    def settled(self) -> np.ndarray:
        return ~np.any(list(self.faults.values()), axis=0)

    @property
    def samples(self) -> np.ndarray:
        return np.exp(self._together(self._ln_samples[1])).min(axis=-1)

    @property
    def energy_bias(self) -> np.ndarray:
        """What an unsettled chain may be off by. A relaxation as t^−½ leaves twice its drift."""
        drift, gap = (
            np.where(np.abs(z) > _NOTICED, shift, 0)[..., ENERGY]
            for shift, z in (self._drift, self._gap)
        )
        return np.hypot(2 * drift, gap / 2) * ~self.settled

    @cached_property
    def _means(self) -> np.ndarray:
        return self.sums[..., 1] / np.maximum(self.sums[..., 0], 1)

    @cached_property
    def _variance(self) -> np.ndarray:
        """Well above rounding where a rung is frozen."""
        count, total, squares = np.moveaxis(self.sums[:, 1].sum(axis=0), -1, 0)
        least = np.full(count.shape, _FROZEN)
        least[..., ENERGY] /= np.maximum(self.betas, self.betas[self.betas > 0].min())
        count = np.maximum(count, 1)
        return np.maximum(squares / count - (total / count) ** 2, 0) + least**2

    def _ln_share(self, scatter: np.ndarray) -> np.ndarray:
        """However alike the replicas, there are no more independent samples than samples."""
        count = np.maximum(self.sums[:, 1, ..., 0].mean(axis=0), 1)
        return np.log(np.maximum(scatter / self._variance, 1 / count))

    @cached_property
    def _ln_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """As many as would scatter like the replicas' means: each lane's, and its neighbours'."""
        own = -self._ln_share(self._means[:, 1].var(axis=0, ddof=1))
        return own, _smoothed(own)

    @cached_property
    def _drift(self) -> tuple[np.ndarray, np.ndarray]:
        """From the end of the burn-in to the samples, and the same in standard errors.

        What is left of the start falls off quickly, so it is far smaller in the samples than this.
        """
        checked, kept = self.sums[..., 0].sum(axis=0)
        shift = (self._means[:, 1] - self._means[:, 0]).mean(axis=0) * (checked > 0)
        noise = self._variance * np.exp(-self._ln_samples[1]) * (1 + kept / np.maximum(checked, 1))
        return shift, self._in_errors(shift, noise / len(self.sums))

    @cached_property
    def _gap(self) -> tuple[np.ndarray, np.ndarray]:
        """The same from the even replicas to the odd ones, which may have started at random."""
        even, odd = self._means[::2, 1], self._means[1::2, 1]
        shift = odd.mean(axis=0) - even.mean(axis=0)
        if len(odd) < 3:
            return shift, np.zeros_like(shift)
        scatter = (even.var(axis=0, ddof=1) + odd.var(axis=0, ddof=1)) / 2
        own = self._ln_share(scatter)
        noise = self._variance * np.exp(np.maximum(_smoothed(own), own))
        return shift, self._in_errors(shift, noise * (1 / len(even) + 1 / len(odd)))

    def _in_errors(self, shift: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self._together(shift / np.sqrt(noise)) * np.sqrt(self._alike.sum(-1))[..., None]

    def _together(self, values: np.ndarray) -> np.ndarray:
        return self._alike @ values / self._alike.sum(axis=-1, keepdims=True)

    @cached_property
    def _alike(self) -> np.ndarray:
        return (self.betas[:, :, None] == self.betas[:, None]).astype(float)


def _smoothed(values: np.ndarray) -> np.ndarray:
    return uniform_filter1d(values, _NEIGHBOURS, axis=1)
