"""What the walkers of one field follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from jdos_dask.engine.method import Arrays
from jdos_dask.ising.targeted import rungs
from jdos_dask.ising.targeted.flat_histogram import BINS
from jdos_dask.ising.targeted.model import Model

_UNBIASED = np.zeros((0, BINS), np.float32)


@dataclass(frozen=True)
class Guide:
    epoch: np.ndarray
    """[1]: the round in which these rungs and cells began. Older tallies were burn-in."""
    betas: np.ndarray
    """Rising from 0. Each window has an equal stretch of them."""
    energy_edges: np.ndarray
    resolved_bins: np.ndarray
    """[1]"""
    row_starts: np.ndarray
    efforts: np.ndarray
    """The share of a round's length that each window walks."""
    is_cloned: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))
    """[1]"""
    biases: np.ndarray = field(default_factory=_UNBIASED.copy)
    """[rung, bin]: the flat-histogram weights, or no rungs if there are none."""

    @classmethod
    def placed(
        cls,
        epoch: int,
        model: Model,
        profile: rungs.Profile,
        betas: np.ndarray,
        hottest: float,
        efforts: np.ndarray,
        biases: np.ndarray = _UNBIASED,
    ) -> Self:
        bound = float(model.strengths.sum())
        edges, resolved = rungs.energy_bins(profile, hottest, bound, bool(biases.any()))
        resolved = resolved if epoch else len(edges)  # a guess is far too low if frustrated
        rows = rungs.row_starts(profile, model.span)
        cells = edges, np.array([resolved]), rows
        biases = biases if biases.any() else _UNBIASED
        return cls(np.array([epoch]), betas, *cells, efforts, biases=biases)

    @classmethod
    def read(cls, arrays: Mapping[str, np.ndarray], v: int) -> Self:
        keys = {it.name: f"{it.name}_{v}" for it in fields(cls)}
        return cls(**{name: arrays[key] for name, key in keys.items() if key in arrays})

    def arrays(self, v: int) -> Arrays:
        return {f"{it.name}_{v}": getattr(self, it.name) for it in fields(self)}

    @property
    def every_bias(self) -> np.ndarray:
        return self.biases if len(self.biases) else np.zeros((len(self.betas), BINS), np.float32)

    def stretch(self, window: int) -> slice:
        size = len(self.betas) // len(self.efforts)
        return slice(window * size, (window + 1) * size)

    def watched(self, window: int, grid: np.ndarray) -> np.ndarray:
        """The window's own rungs that are points of the grid, counted from its first."""
        return np.flatnonzero(np.isin(self.betas[self.stretch(window)], grid))
