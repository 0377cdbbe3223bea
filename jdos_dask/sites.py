"""The states of one site, as tables that a method can use without asking which family they are."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.text import quoted

KELVIN_PER_TESLA = 0.67171381472
"""The Bohr magneton over Boltzmann's constant (CODATA 2022)."""

SPINS = {f"spin-{f'{n}/2' if n % 2 else n // 2}": n + 1 for n in range(1, 8)}
POTTS = {f"potts-{q}": q for q in range(2, 33)}
_STATES = {"pm": 2} | SPINS | POTTS


@dataclass(frozen=True)
class Site:
    """What every node of a model is. Its tables are indexed by the state, a = 0 ... q - 1.

    H = -J (Σ w pair[a, a'] + Σ b zeeman[a] - constant) + Σ energy[a] - h Σ zeeman[a]

    Attributes
    ----------
    name
        "pm" for the Ising model, "spin-1/2" to "spin-7/2", or "potts-2" to "potts-32".
    anisotropy
        The D of a spin's energy D s².
    moment
        That of s = 1 in Bohr magnetons, if energies are in kelvin and the user's fields in tesla.
    """

    name: str = "pm"
    anisotropy: float = 0.0
    moment: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "anisotropy", float(self.anisotropy) + 0.0)
        if self.anisotropy and self.name not in SPINS:
            raise InputError("--anisotropy D is for spin-S, so it needs one such as --spins spin-1")
        if self.moment is not None:
            object.__setattr__(self, "moment", float(self.moment))
            if self.is_potts or not self.moment > 0:
                raise InputError("--moment X is a positive number, and Potts states have none")

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "Site":
        """From a result's attributes, or from `attributes`."""
        name = str(attrs.get("spins", "pm"))
        return cls("pm" if name == "01" else name, attrs.get("anisotropy", 0), attrs.get("moment"))

    @property
    def attributes(self) -> dict[str, Any]:
        held = {"spins": self.name, "anisotropy": self.anisotropy, "moment": self.moment}
        return {name: value for name, value in held.items() if value}

    @property
    def n_states(self) -> int:
        return _STATES[self.name]

    @property
    def is_ising(self) -> bool:
        return self.name == "pm"

    @property
    def is_potts(self) -> bool:
        """Whether the pair table is the same under any permutation of the states.

        Otherwise it is s s', and the mirror a -> q - 1 - a turns every spin over.
        """
        return self.name in POTTS

    @property
    def field_unit(self) -> float:
        """The h of H for a field of 1 in the user's units."""
        return 1.0 if self.moment is None else self.moment * KELVIN_PER_TESLA

    @cached_property
    def values(self) -> np.ndarray:
        """How a user sees each state: ±1, -S ... S, or 0 ... q - 1."""
        states = np.arange(self.n_states, dtype=float)
        return _frozen(states if self.is_potts else (states - states.mean()) * (1 + self.is_ising))

    @cached_property
    def pair(self) -> np.ndarray:
        """[q, q]: s s', or δ(s, s')."""
        s = self.values
        return _frozen(np.eye(self.n_states) if self.is_potts else np.outer(s, s))

    @cached_property
    def energy(self) -> np.ndarray:
        """D s², which J does not scale."""
        return _frozen(self.anisotropy * self.values**2)

    @property
    def zeeman(self) -> np.ndarray:
        """What h and the local fields couple to: s, or δ(s, 0)."""
        return self.pair[0] if self.is_potts else self.values

    @cached_property
    def vectors(self) -> np.ndarray:
        """[q, component]: s, or the unit vectors to the corners of a simplex, the first along x."""
        if not self.is_potts:
            return self.values[:, None]
        corners = np.linalg.cholesky(self.correlation[:-1, :-1])
        return _frozen(np.vstack([corners, -corners.sum(axis=0)]))

    @cached_property
    def correlation(self) -> np.ndarray:
        """[q, q]: the product of two `vectors`, s s' or (q δ - 1)/(q - 1)."""
        q = self.n_states
        return _frozen((q * self.pair - 1) / (q - 1)) if self.is_potts else self.pair

    @property
    def magnetization(self) -> np.ndarray:
        """Each state's share of N m: s, or (q δ(s, 0) - 1)/(q - 1)."""
        return self.correlation[0] if self.is_potts else self.values

    def abs_moment(self, counts: np.ndarray) -> np.ndarray:
        """N |m|, from the number of sites in each state, [..., q]. Potts takes the commonest."""
        if self.is_potts:
            return (counts @ self.correlation).max(axis=-1)
        return np.abs(counts @ self.values)

    def states_of(self, values: Any) -> np.ndarray:
        """The state that has each of these `values`."""
        states = np.searchsorted(self.values, values).clip(max=self.n_states - 1)
        if (wrong := self.values[states] != values).any():
            raise InputError(f"{np.asarray(values)[wrong][0]:g} is not one of {self.listed}")
        return states.astype(np.int8)

    @property
    def listed(self) -> str:
        """The values, in words."""
        shown = [f"{s:g}" for s in self.values]
        return ", ".join(shown if len(shown) < 5 else [*shown[:2], "...", shown[-1]])


ISING = Site()


def spins_named(text: Any) -> str:
    """The name of `spins`, which may be typed as Spin-1.5 or potts3."""
    name = re.sub(r"^(spin|potts)[-_ ]?", r"\1-", str(text).strip().lower())
    if half := re.fullmatch(r"spin-(\d\.[05])", name):
        states = 2 * float(half[1]) + 1
        name = next((known for known, q in SPINS.items() if q == states), name)
    if name != "01" and name not in _STATES:
        raise InputError(
            "--spins is one of pm, 01, spin-1/2 to spin-7/2 and potts-2 to potts-32, "
            f"not {quoted(text)}"
        )
    return name


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
