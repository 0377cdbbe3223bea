"""A large graph's targeted result, which answers between its rungs from their polynomials."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.polynomial.polynomial import polyval

from jdos_dask.errors import InputError
from jdos_dask.ising.targeted.large.curves import CURVES
from jdos_dask.kernels.boltzmann import ENERGY, ENERGY_VARIANCE, N_MARKS, SHARES
from jdos_dask.thermo.result import EDGE, Recipe, Table
from jdos_dask.thermo.reweighted import Reweighted

_COMMON = ("rung_beta", "rung_field", "rung_poor", "rung_unresolved")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class CurveTable(Table):
    """NaN beyond the run's temperatures, and off its fields."""

    n_nodes: int
    scale: float
    """The coupling as a multiple of the run's."""
    mirrors: bool
    columns: dict[str, np.ndarray]
    bare_error: float = np.inf

    def moments(self, rows: Any, temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
        out = np.full((len(temperature), len(field), SHARES + N_MARKS), np.nan)
        out[..., SHARES:] = np.arange(N_MARKS) == EDGE
        betas = self.scale / temperature
        for place, h in enumerate(field / self.scale):
            folded = abs(h) if self.mirrors else h
            own = np.isclose(self.columns["rung_field"], folded, rtol=_ROUNDING, atol=1e-15)
            if own.any():
                low, high = self.columns["rung_beta"][own][[0, -1]]
                inside = (betas >= low * (1 - _ROUNDING)) & (betas <= high * (1 + _ROUNDING))
                out[inside, place] = self._at_field(betas[inside], h, np.flatnonzero(own))
        out[..., ENERGY] *= self.scale
        out[..., ENERGY_VARIANCE] *= self.scale**2
        return out

    def _at_field(self, betas: np.ndarray, field: float, rungs: np.ndarray) -> np.ndarray:
        """The polynomials of the rungs on either side, each by its nearness."""
        columns, own = self.columns, self.columns["rung_beta"][rungs]
        place = np.interp(betas, own, np.arange(len(own)))
        is_at_rung = np.isclose(own[np.rint(place).astype(int)], betas, rtol=_ROUNDING, atol=0)
        place = np.where(is_at_rung, np.rint(place), place)
        sides = rungs[np.array([np.floor(place), np.ceil(place)], int)]
        shares = np.array([1 - place % 1, place % 1])
        poor = columns["rung_poor"][sides].any(axis=0)
        unresolved = columns["rung_unresolved"][sides[0]] & ~is_at_rung
        # Where they cannot be trusted, a straight line from rung to rung serves.
        steps = np.where(poor | unresolved, 0, betas - columns["rung_beta"][sides])
        ln_z, energy, variance, size, size_variance, kurtosis, moment, moment_variance = (
            (polyval(steps, columns[name].T[:, sides], tensor=False) * shares).sum(axis=0)
            for name in CURVES
        )
        variance, size_variance = np.maximum([variance, size_variance], 0)
        square = size_variance + size**2
        if self.mirrors:
            moment, moment_variance = moment * np.sign(field), moment_variance if field else square
        values = [ln_z, ln_z + betas * energy, energy, variance, moment]
        values += [
            np.maximum(moment_variance, 0),
            size,
            size_variance,
            square,
            kurtosis * square**2,
        ]
        return np.column_stack([*values, np.zeros(len(betas)), poor, unresolved])


class Interpolated(Reweighted):
    def recipes(self) -> list[Recipe]:
        make, variables = partial(_table, self.n_nodes, self._scale, self._mirrors), self._variables
        common = {name: variables[name] for name in _COMMON}
        tables = [{name: variables[f"curve_{name}"] for name in CURVES}]
        tables += [
            {name: variables[f"curve_{name}_jackknife"].isel(replica=replica) for name in CURVES}
            for replica in range(self.dataset.sizes["replica"])
        ]
        return [(make, common | own) for own in tables]

    def cost(self, temperatures: int, fields: int) -> tuple[int, int]:
        return temperatures * fields * len(CURVES), 1

    def ln_distribution(self, points: Any) -> NoReturn:
        _refuse()

    def spectrum(self, field: float) -> NoReturn:
        _refuse()

    def fixed_moment(self, temperature: np.ndarray) -> NoReturn:
        _refuse()


def _refuse() -> NoReturn:
    raise InputError(
        "this needs the density of states, and the run of so large a graph holds only curves over "
        "the temperature: make a run that has 'levels' in --observe, which takes far longer"
    )


def _table(n_nodes: int, scale: float, mirrors: bool, **columns: np.ndarray) -> CurveTable:
    return CurveTable(n_nodes, scale, mirrors, columns)
