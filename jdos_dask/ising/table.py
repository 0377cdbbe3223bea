"""The density of states: its compact form, and the Dataset that users get."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from jdos_dask.engine.method import Arrays, Method, Needs, State, Stored
from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph
from jdos_dask.grids import as_grid, as_number, as_temperatures
from jdos_dask.ising.bounds import possible_levels
from jdos_dask.ising.forecast import TARGETED_ADVICE, require_table, table_bytes
from jdos_dask.ising.frustration import beyond_frustration

UNSEEN, VISITED, PROVEN_EMPTY = 0, 1, 2
SIGN_CONVENTION = "H = -J (M - 2k) - h (2v - N); J > 0 is ferromagnetic and h > 0 favours up"

_GRID = {"temperature": "grid_temperature", "field": "grid_field", "coupling": "coupling"}
_EAGER_JACKKNIFE_BYTES = 2**28


@dataclass(frozen=True)
class Levels(Stored):
    """The known levels with v <= N/2, sorted by (v, k). The other half is their mirror image."""

    v: np.ndarray
    k: np.ndarray
    ln_g: np.ndarray
    error: np.ndarray
    """`inf` where fewer than two replicas support the level."""
    shift: np.ndarray
    """[level, replica]: how ln g moves when the replica is left out. Finite; float32 will do."""

    @classmethod
    def exact(cls, ln_g: np.ndarray) -> "Levels":
        """From a whole exact table [v, k]."""
        v, k = np.nonzero(np.isfinite(ln_g[: (len(ln_g) + 1) // 2]))
        return cls(v, k, ln_g[v, k], np.zeros(len(v)), np.zeros((len(v), 1), np.float32))

    def copies(self, n_nodes: int) -> np.ndarray:
        """How many levels of the whole table each one stands for."""
        return np.where(2 * self.v == n_nodes, 1, 2)

    def count(self, n_nodes: int) -> int:
        return int(self.copies(n_nodes).sum())

    def rms_error(self, n_nodes: int) -> float:
        """Over the whole table's levels that have an error bar."""
        known = ~np.isinf(self.error)
        if not known.any():
            return np.inf
        copies = self.copies(n_nodes)[known]
        return float(np.sqrt((self.error[known] ** 2 * copies).sum() / copies.sum()))


class IsingMethod(Method[State]):
    """A method whose estimates hold `Levels`."""

    kind = "ising"
    subject = "joint density of states"
    finds_every_level = False
    """Whether a level that is not listed is thereby proven empty."""

    @classmethod
    def accept(cls, graph: Graph, asked: Mapping[str, Any]) -> tuple[Mapping[str, Any], Arrays]:
        """A table answers at every point, so a grid is only the one that its analyses assume."""
        grid = "" if "temperature" in asked else "add --temperature, and "
        require_table(graph, f"{grid}use --method targeted")
        if of_states := sorted(asked.keys() & {"observe", "order", "start"}):
            raise InputError(
                f"a table g(k, v) holds no states, which --{of_states[0]} needs: "
                "use --method targeted"
            )
        if "temperature" not in (options := dict(asked)):
            return options, {}
        return options, {
            "temperature": as_temperatures(options.pop("temperature")),
            "field": as_grid(options.pop("field", 0.0), "field"),
            "coupling": np.array(as_number(options.pop("coupling", 1.0), "coupling")),
        }

    def needs(self) -> Needs:
        cells = (self.graph.n_nodes + 1) * (self.graph.total_coupling + 1)
        seconds = 0.2 + 3e-8 * cells * (self.settings.replicas + 3)
        return Needs(table_bytes(self.graph) + self.working_bytes(), seconds, TARGETED_ADVICE)

    def working_bytes(self) -> int:
        """The memory that it takes beyond the table."""
        return 0

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        levels = Levels.from_arrays(arrays)
        shape = (self.graph.n_nodes + 1, self.graph.total_coupling + 1)
        ln_g = _spread(levels.v, levels.k, levels.ln_g, shape, -np.inf)
        state = np.full(shape, PROVEN_EMPTY, dtype=np.int8)
        if not self.finds_every_level:
            state[possible_levels(self.graph)] = UNSEEN
        beyond = np.ones(shape[1], bool)
        beyond[levels.k.min(initial=shape[1]) : levels.k.max(initial=-1) + 1] = False
        # Format 1 reads as it did.
        if (state[:, beyond] == UNSEEN).any() and not self.settings.is_format_1:
            state[:, beyond_frustration(self.graph, levels.k)] = PROVEN_EMPTY
        state[np.isfinite(ln_g)] = VISITED
        error = _spread(levels.v, levels.k, levels.error, shape, np.nan)
        error[state == PROVEN_EMPTY] = 0
        flags = {
            "flag_values": [UNSEEN, VISITED, PROVEN_EMPTY],
            "flag_meanings": "unseen visited proven_empty",
        }
        grid = {_GRID[name]: values.tolist() for name, values in self.settings.inputs.items()}
        table, marks = ("v", "k"), {}
        if "widened" in arrays:  # only in formats 1 and 2
            widened = _spread(levels.v, levels.k, arrays["widened"], shape, False)
            marks["widened"] = table, widened, {"long_name": "the error is only a rough one"}
        return xr.Dataset(
            {
                "ln_g": (table, ln_g, {"long_name": "ln g(k, v)"}),
                "ln_g_error": (table, error, {"long_name": "standard error of ln g"}),
                "ln_g_jackknife": (
                    ("replica", *table),
                    _jackknife_tables(levels, shape),
                    {"long_name": "ln g with one replica left out"},
                ),
                "level_state": (table, state, flags),
                **marks,
            },
            coords={
                "v": ("v", np.arange(shape[0]), {"long_name": "spins up"}),
                "k": ("k", np.arange(shape[1]), {"long_name": "discordant edges"}),
                "replica": np.arange(levels.shift.shape[1]),
            },
            attrs={"sign_convention": SIGN_CONVENTION, **self.graph.attributes, **grid},
        )


def _spread(
    v: np.ndarray, k: np.ndarray, values: np.ndarray, shape: tuple[int, int], fill: float
) -> np.ndarray:
    table = np.full(shape, fill)
    table[v, k] = table[shape[0] - 1 - v, k] = values
    return table


def _jackknife_table(levels: Levels, replica: int, shape: tuple[int, int]) -> np.ndarray:
    return _spread(levels.v, levels.k, levels.ln_g + levels.shift[:, replica], shape, -np.inf)


def _jackknife_tables(levels: Levels, shape: tuple[int, int]) -> Any:
    """In memory while that is small, and otherwise lazy, with one chunk per replica."""
    replicas = range(levels.shift.shape[1])
    if 8 * len(replicas) * shape[0] * shape[1] <= _EAGER_JACKKNIFE_BYTES:
        return np.stack([_jackknife_table(levels, replica, shape) for replica in replicas])
    source = dask.delayed(levels, traverse=False)
    tables = [dask.delayed(_jackknife_table)(source, replica, shape) for replica in replicas]
    return da.stack([da.from_delayed(table, shape, float) for table in tables])
