"""When a disorder average has had enough sampling, judged from sums over its samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from jdos_dask.observables import measured_observables
from jdos_dask.thermo import thermodynamics

MOST_RATIO = 1 / 3
"""Of the average's sampling error to its error from disorder. The whole error is then 5% above
that of exact samples, and more samples are worth more than longer ones."""

_JUDGED = ("internal_energy", "heat_capacity", "abs_susceptibility")
# Samples that hardly differ need no smaller error than a single run's, as a share of the peak.
_LEAST_ERROR = 0.01
_FALSE_ALARMS = 1e-3


def scores(result: xr.Dataset) -> np.ndarray:
    """One sample's part of `Average.sums`."""
    surfaces = thermodynamics(result, jackknife=True).compute(scheduler="synchronous")
    known = {**surfaces.variables, **result.variables}
    observed = measured_observables().items()
    names = [*_JUDGED, *(name for name, it in observed if not (it.dims or it.of_disorder_means))]
    found = []
    for name in (name for name in names if f"{name}_jackknife" in known):
        value, error = (known[name + suffix].values.ravel() for suffix in ("", "_error"))
        left_out = known[f"{name}_jackknife"].values.reshape(-1, len(value))
        # Even replicas start in low states and odd ones at random, so each errs to its own side.
        gap = (len(left_out) - 1) * (left_out[1::2].mean(axis=0) - left_out[::2].mean(axis=0)) / 2
        found.append([np.ones(len(value)), value, value**2, error**2, gap, gap**2])
    return np.swapaxes(found, 0, 1)


@dataclass(frozen=True)
class Average:
    sums: np.ndarray
    """[6, variable, point], over the samples: 1, the value, its square, its squared error, half
    the gap between the two kinds of start, and its square."""

    @cached_property
    def ratio(self) -> float:
        """The largest sampling error over error from disorder, where that error matters."""
        error, spread = self._error, self._spread
        return float(np.max(error / np.maximum(spread, self._floor / MOST_RATIO)))

    @cached_property
    def lack(self) -> float:
        """The factor by which the work falls short.

        A variance from n independent draws is biased by 1/n, which is under the square of its
        relative error. Averaging does not shrink that, so it bounds the error in a large study.
        """
        unbiased = np.sqrt(self._peak * MOST_RATIO * self._spread / np.sqrt(self._count))
        allowed = np.maximum(np.minimum(MOST_RATIO * self._spread, unbiased), self._floor)
        return float(np.max(self._error / allowed) ** 2)

    @cached_property
    def starts_differ(self) -> bool:
        """Bhatt and Young's test of equilibrium, Phys. Rev. Lett. 54, 924 (1985).

        Over all samples it sees a lag that is far too small to show in any one.
        """
        count, gap = self._count, self._means[4]
        if count < 2:
            return False
        noise = np.sqrt(np.maximum(self._means[5] - gap**2, 0) / (count - 1))
        limit = stdtrit(count - 1, 1 - _FALSE_ALARMS / 2 / gap.size) * noise
        harmless = MOST_RATIO * np.maximum(self._spread, self._floor) / np.sqrt(count)
        return bool((np.abs(gap) > np.maximum(limit, harmless)).any())

    @property
    def _count(self) -> float:
        return self.sums[0].max()

    @cached_property
    def _means(self) -> np.ndarray:
        """A point at which a variable has no value is not judged."""
        return np.where(np.isfinite(self.sums).all(axis=0), self.sums / self._count, 0)

    @property
    def _error(self) -> np.ndarray:
        return np.sqrt(self._means[3])

    @property
    def _spread(self) -> np.ndarray:
        _, mean, square, sampling, *_ = self._means
        scatter = (square - mean**2) * self._count / max(self._count - 1, 1)
        return np.sqrt(np.maximum(scatter - sampling, 0))

    @property
    def _peak(self) -> np.ndarray:
        return np.abs(self._means[1]).max(axis=1, keepdims=True)

    @property
    def _floor(self) -> np.ndarray:
        """A response below 1e-12 is that of a frozen model, and is zero but for rounding."""
        return _LEAST_ERROR * np.maximum(self._peak, 1e-12)
