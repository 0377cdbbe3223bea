"""The choices that settle how a source is read."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from jdos_dask.errors import InputError
from jdos_dask.sites import spins_named
from jdos_dask.text import quoted

CHOICES = {
    "weights": ("ignore", "integer", "sign", "real"),
    "repeats": ("merge", "keep"),
    "sign": ("minus", "plus"),
    "pairs": ("once", "twice"),
    "zeros": ("drop", "keep"),
    "decimal": ("point", "comma"),
}
_FORMAT_ALIASES = {
    **dict.fromkeys(("edges", "snap", "konect", "list"), "edgelist"),
    **dict.fromkeys(("adjacency", "adjacencymatrix"), "matrix"),
    **dict.fromkeys(("g6", "s6", "sparse6"), "graph6"),
    **dict.fromkeys(("ucinet", "ucinetdl"), "dl"),
    **dict.fromkeys(("npz", "mat"), "npy"),
    "tsv": "csv",
    "excel": "xlsx",
    "matrixmarket": "mtx",
    "net": "pajek",
    "rudy": "gset",
    "nodelink": "json",
}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `load_graph`, which documents them."""

    format: str | None = None
    weights: str | None = None
    repeats: str | None = None
    weight_scale: float | None = None
    weight_column: str | int | None = None
    columns: str | Sequence[str | int] | None = None
    header: bool | None = None
    select: str | int | None = None
    local_fields: Any = None
    sign: str | None = None
    spins: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    pairs: str | None = None
    zeros: str | None = None
    missing_weight: float | None = None
    missing_field: float | None = None
    anisotropy: float | None = None
    moment: float | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            key = re.sub(r"[\W_]", "", str(self.format).lower())
            object.__setattr__(self, "format", _FORMAT_ALIASES.get(key, key))
        if self.spins is not None:
            object.__setattr__(self, "spins", spins_named(self.spins))
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(f"--{name} is one of {', '.join(choices)}, not {quoted(value)}")
        for name in "weight_scale", "missing_weight", "missing_field", "anisotropy", "moment":
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"--{name.replace('_', '-')} must be a finite number")
        if self.weight_scale is not None and (self.weights != "integer" or not self.weight_scale):
            raise InputError("--weight-scale goes with --weights integer, and is not 0")

    @property
    def is_model(self) -> bool:
        """Whether the source is said to hold an Ising model, and not just a network."""
        said = self.local_fields, self.sign, self.pairs
        has_variables = self.spins in ("pm", "01")  # other sites go on any network
        return self.weights == "real" or has_variables or any(value is not None for value in said)

    @property
    def has_diagonal(self) -> bool:
        """Whether entries `i i b` are said to be terms of the model, as they are where x x = x."""
        word = self.local_fields if isinstance(self.local_fields, str) else None
        return word == "diagonal" or (self.spins == "01" and word != "ignore")

    @property
    def weight_rule(self) -> str | None:
        """`weights`, which is real by default for a model."""
        return self.weights or ("real" if self.is_model else None)

    @property
    def uses_weights(self) -> bool:
        return self.weight_rule in ("integer", "sign", "real")

    @property
    def says_edge_list(self) -> bool:
        """Whether the user has said that a table's rows are edges."""
        return self.format == "edgelist" or self.columns is not None

    def choose(self, names: Sequence[str], noun: str = "graph") -> int:
        """The index of the selected one of a file's graphs, whose names may be empty."""
        if self.select is None and len(names) == 1:
            return 0
        wanted = "" if self.select is None else str(self.select).strip().casefold()
        for among in map(str, range(1, len(names) + 1)), (name.casefold() for name in names):
            if wanted and wanted in (keys := list(among)):
                return keys.index(wanted)
        known = ", ".join(quoted(name) for name in names[:8] if name)
        choices = f"a number from 1 to {len(names)}" + (f" or a name ({known})" if known else "")
        if self.select is None:
            raise InputError(f"it holds {len(names)} {noun}s; choose with --select and {choices}")
        raise InputError(f"it has no {noun} {quoted(self.select)}; --select takes {choices}")
