"""A study's folder: a store for each graph or each run of samples, and the list of them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from jdos_dask.errors import InputError
from jdos_dask.store.files import write_atomically
from jdos_dask.store.store import Store, StorePath

_LIST = "study.json"
_FORMAT_VERSION = 2


@dataclass(frozen=True)
class Member:
    label: str
    network: str
    rewiring: int
    """0 for the network itself."""
    store: str
    """A name inside the study's folder."""
    samples: int = 0
    """How many samples its store holds, if it is not one graph's. The label is the first's."""


@dataclass(frozen=True)
class Manifest:
    seed: int
    members: tuple[Member, ...]

    @classmethod
    def read(cls, folder: StorePath) -> "Manifest":
        if not Path(folder).expanduser().exists():
            raise InputError(f"there is no study at {folder}")
        if not is_study(folder):
            raise InputError(f"{folder} is not a jdos study")
        try:
            held = json.loads(Path(folder, _LIST).expanduser().read_bytes())
            is_newer = held["format_version"] > _FORMAT_VERSION
            entries = [] if is_newer else held["members"]
            manifest = cls(int(held["seed"]), tuple(Member(**entry) for entry in entries))
            is_sound = entries and all(Path(m.store).name == m.store for m in manifest.members)
        except (ValueError, KeyError, TypeError, OverflowError):
            is_newer = is_sound = False
        if is_newer:
            raise InputError(f"{folder} was written by a later jdos-dask; upgrade to read it")
        if not is_sound:
            raise InputError(
                f"{Path(folder, _LIST)} is damaged; the stores beside it can still be used singly"
            )
        return manifest

    def write(self, folder: Path) -> None:
        held = {"format_version": _FORMAT_VERSION, **asdict(self)}
        write_atomically(folder / _LIST, json.dumps(held, indent=2).encode())

    def stores(self, folder: StorePath) -> list[Store]:
        return [Store(Path(folder, member.store)) for member in self.members]


def is_study(folder: StorePath) -> bool:
    return Path(folder, _LIST).expanduser().is_file()


def stores_at(path: StorePath) -> list[Store]:
    """A study's stores, or the one store that is there."""
    return Manifest.read(path).stores(path) if is_study(path) else [Store(path)]
