"""What an observable's declaration holds, and what its estimator is given."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from jdos_dask.sites import ISING, Site


@dataclass(frozen=True)
class Observable:
    name: str
    meaning: str
    """Short enough for an axis."""
    formula: str
    estimator: Callable[[Any], np.ndarray] | None = None
    """From `Moments` or `Means`. It runs once on all replicas, and again with each left out."""
    _: KW_ONLY
    dims: tuple[str, ...] = ()
    """Beside temperature and field."""
    odd: bool = False
    """Whether it changes sign when every spin is turned over."""
    relative: bool = False
    """Whether a run's tolerance bounds its error as a share of its peak."""
    bounded: bool = True
    """Whether the tolerance bounds its error at all, which is too dear for a length."""
    unit: Callable[["Means"], Any] = lambda _: 1.0
    """The size of one snapshot's value, which sets the least error that can be claimed."""
    of_disorder_means: tuple[Callable[..., Any], Sequence[str]] | None = None
    """Where its disorder average is no plain mean: a function, of these observables' means."""
    applies: Callable[[Site], bool] = lambda _: True
    """Whether a model with such sites has it."""

    def attributes(self, suffix: str = "") -> dict[str, str]:
        """Those of the variable, or of its twin with this suffix."""
        if suffix == "_error":
            return {"long_name": f"standard error of {self.meaning}"}
        if suffix == "_jackknife":
            return {"long_name": f"{self.meaning}, with one replica left out"}
        return {"long_name": self.meaning} | ({"formula": self.formula} if self.formula else {})


class Moments(NamedTuple):
    """Boltzmann averages of the whole system, whose energy is H and whose moment is M = N m.

    M is the sum of `Site.magnetization`. The last four take |M| from `Site.abs_moment`.
    """

    n: int
    temperature: np.ndarray
    # The rest are the kernels' columns, in their order.
    ln_z: np.ndarray
    entropy: np.ndarray
    """ln Z + ⟨H⟩/T, summed so that the two do not cancel."""
    energy: np.ndarray
    energy_variance: np.ndarray
    moment: np.ndarray
    moment_variance: np.ndarray
    abs_moment: np.ndarray
    abs_moment_variance: np.ndarray
    moment_squared: np.ndarray
    moment_fourth: np.ndarray
    quadrupole: Any = None
    """⟨Σ s²⟩, for spin-S."""


class Means(NamedTuple):
    """The average of what a file's `measure` returned."""

    n: int
    temperature: np.ndarray
    values: np.ndarray
    """[table, temperature, ...], where the tables are the pooled one and the jackknife's."""
    amplitudes: Any
    """Those of `order`, if the run has any."""
    site: Site = ISING
    lattice: Any = None


@dataclass(frozen=True)
class Snapshots:
    """Sampled states and their model. All its arrays have the nodes in the sampler's order."""

    copies: np.ndarray
    """[copy, snapshot, temperature, node]: ±1 for the Ising model, and else each site's state."""
    betas: np.ndarray
    couplings: Any
    """The sparse matrix of J w."""
    fields: np.ndarray
    """J b + h."""
    ends: np.ndarray
    """[edge, 2]."""
    amplitudes: Any
    site: Site = ISING
    lattice: Any = None
    site_of: Any = None
    """The sampler's place for each of the graph's nodes, if it has an order of its own."""
    are_apart: bool = False
    """Whether the copies never meet, so that any snapshot of one pairs with any of another."""

    @property
    def spins(self) -> np.ndarray:
        """[snapshot, temperature, node], of all copies."""
        return self.copies.reshape(-1, *self.copies.shape[2:])

    @cached_property
    def vectors(self) -> np.ndarray:
        """[node, component, snapshot, temperature]: `Site.vectors`, in the model's precision."""
        spins, real = self.spins.transpose(2, 0, 1), self.fields.dtype
        if self.site.is_ising:
            return np.ascontiguousarray(spins, real)[:, None]
        return np.ascontiguousarray(np.moveaxis(self.site.vectors.astype(real)[spins], -1, 1))

    @cached_property
    def lattice_vectors(self) -> np.ndarray:
        """`vectors` in the graph's order of the nodes."""
        return self.vectors if self.site_of is None else self.vectors[self.site_of]

    @cached_property
    def conditional_means(self) -> np.ndarray:
        """The mean of each of `vectors` given its neighbours: for ±1, tanh(local field / T).

        It has the spin's own mean (Callen's identity), and also sees flips too rare to sample.
        """
        site, vectors, real = self.site, self.vectors, self.fields.dtype
        betas = self.betas.astype(real)
        local = (self.couplings @ vectors.reshape(len(vectors), -1)).reshape(vectors.shape)
        local[:, 0] += self.fields[:, None, None]
        if site.is_ising:
            return np.tanh(local * betas)
        # Up to a constant, `pair` is this multiple of `correlation`, and so is `zeeman`.
        scale = (site.pair[0, 0] - site.pair[0, 1]) / (site.correlation[0, :2] @ [1, -1])
        gains = np.moveaxis(local, 1, -1) @ (scale * site.vectors.T).astype(real)
        chances = softmax((gains - site.energy.astype(real)) * betas[:, None], axis=-1)
        return np.moveaxis(chances @ site.vectors.astype(real), -1, 1)


def estimated(observables: Sequence[Observable], averages: Moments | Means) -> list[np.ndarray]:
    """A ratio of two moments that are both zero is NaN, without a warning."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        return [it.estimator(averages) for it in observables if it.estimator]


def powers(values: np.ndarray) -> np.ndarray:
    """|x|, x² and x⁴ along a new last axis."""
    return np.abs(values)[..., None] ** [1, 2, 4]


def binder_cumulant(squared: Any, fourth: Any) -> Any:
    return 1 - fourth / squared / squared / 3
