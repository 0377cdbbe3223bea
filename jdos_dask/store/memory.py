"""A store in this process's memory, for a run that nobody asked to keep."""

import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jdos_dask.graphs.graph import Graph
from jdos_dask.graphs.record import from_record
from jdos_dask.store.ledger import Ledger
from jdos_dask.store.records import Index, Record, decode, encode
from jdos_dask.store.store import (
    FORMAT_VERSION,
    Settings,
    Store,
    StorePath,
    definition_of,
    named_after,
    settings_of,
)
from jdos_dask.version import __version__

_SHELVES = "walkers", "guides", "estimates"


class MemoryShelf:
    """Records go in and come out as copies, laid out as a file's would be, for the same bits."""

    def __init__(self) -> None:
        self._records: dict[Index, tuple[str, dict[str, np.ndarray]]] = {}

    def write(self, index: Index, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        self._records[index] = json.dumps(header), _copies(arrays)

    def read(self, index: Index) -> Record:
        header, arrays = self._records[index]
        return json.loads(header), _copies(arrays)

    def scrub(self, index: Index) -> None:
        """Nothing in memory is damaged."""

    def delete(self, index: Index) -> None:
        self._records.pop(index, None)

    def indices(self) -> set[Index]:
        return set(self._records)


class MemoryStore:
    format_version, made_by = FORMAT_VERSION, __version__

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.name, self.graph, self.settings = f"the run of {graph.name}", graph, settings
        self.estimates, self.guides, self.walkers = MemoryShelf(), MemoryShelf(), MemoryShelf()
        self._ledger = Ledger()

    def read_ledger(self) -> Ledger:
        return self._ledger

    def write_ledger(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def save(self, path: StorePath) -> Store:
        """Write a zarr store that goes on from where this one is."""
        store = Store.create(path, self.graph, self.settings)
        for name, index in self._places():
            getattr(store, name).write(index, *getattr(self, name).read(index))
        store.write_ledger(self._ledger)
        return store

    def packed(self) -> np.ndarray:
        """The whole run as bytes, which another store's record can hold."""
        header, arrays = definition_of(self.graph, self.settings)
        header |= {"package_version": self.made_by, "ledger": vars(self._ledger), "records": []}
        for number, (name, index) in enumerate(self._places()):
            own_header, own = getattr(self, name).read(index)
            header["records"].append([name, index, own_header])
            arrays |= {f"{name}.{number}.{key}": array for key, array in own.items()}
        return np.frombuffer(b"".join(encode(header, arrays)), np.uint8)

    @classmethod
    def unpacked(cls, packed: np.ndarray, to_go_on: bool = True) -> Self:
        """Unless it is `to_go_on`, it holds only what a reader needs."""
        header, arrays = decode(packed.tobytes(), () if to_go_on else ("walkers.", "guides."))
        store = cls(from_record(header, arrays), settings_of(header, arrays))
        store.made_by, store._ledger = header["package_version"], Ledger.of(header["ledger"])
        for number, (name, index, own_header) in enumerate(header["records"]):
            own = named_after(f"{name}.{number}.", arrays)
            getattr(store, name).write(tuple(index), own_header, own)
        return store

    def _places(self) -> list[tuple[str, Index]]:
        return [(name, it) for name in _SHELVES for it in sorted(getattr(self, name).indices())]


AnyStore = Store | MemoryStore


def _copies(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(array, order="A") for name, array in arrays.items()}
