"""A run's store: its definition, and the shelves that hold everything else."""

import contextlib
import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.errors import ClaimLost, InputError, RunError
from jdos_dask.graphs.graph import Graph
from jdos_dask.graphs.record import as_record, from_record
from jdos_dask.store.files import (
    PARTIAL_PREFIX,
    Fence,
    partial_path,
    remove,
    remove_partial,
    sync,
    sync_tree,
    write_atomically,
)
from jdos_dask.store.ledger import Ledger
from jdos_dask.store.publish import EMPTY_ROOT
from jdos_dask.store.records import DamagedRecord, MirroredShelf, Record, Shelf
from jdos_dask.version import __version__

FORMAT_VERSION = 3

StorePath = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]


class Plan(NamedTuple):
    """How a method divides its work. It is made once, with the store, and never again."""

    values: Mapping[str, Any]
    """JSON values."""
    arrays: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Settings:
    """All that fixes a run's numbers, given its graph."""

    method: str
    seed: int
    replicas: int = 8
    options: Mapping[str, Any] = field(default_factory=dict)
    """The method's own options, as JSON values."""
    attachment: Any = None
    """A Python object that the method needs. It travels with the tasks and is never stored."""
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The arrays that the user gave."""
    tuning: Mapping[str, Any] = field(default_factory=dict)
    """The method's parameters when the store was made. Those left out have today's values."""
    plan: Plan | None = None
    """None until the method has made it."""

    @property
    def is_format_1(self) -> bool:
        """Of stored runs, only that format gives parameters and no plan."""
        return bool(self.tuning) and self.plan is None

    def chosen(self) -> dict[str, Any]:
        """What the user chose, as JSON."""
        return {name: getattr(self, name) for name in ("method", "seed", "replicas", "options")}


class Store:
    """An existing store. Opening it reads its definition and writes nothing."""

    fence: Fence
    """Only while a claim is held."""

    def __init__(self, path: StorePath) -> None:
        self.name = os.fspath(path)
        self.path = Path(path).expanduser().absolute()
        self.claim_path = self.path / "run" / "driver.json"
        self.jobs_path = jobs_folder(self.path)
        header, arrays = self._read_definition()
        self.graph = from_record(header, arrays)
        self.settings = settings_of(header, arrays)
        self.format_version: int = header["format_version"]
        self.made_by: str = header["package_version"]
        self.run_hash: str = header["run_hash"]
        self.identity = _identity(header)
        self.write_through(None)

    @classmethod
    def create(cls, path: StorePath, graph: Graph, settings: Settings) -> "Store":
        """Build the store aside and rename it, so that it is whole or absent."""
        root = Path(path).expanduser()
        with staging_in(root, f"the store {path}") as staging:
            _fill(staging, graph, settings)
            staging.rename(root / "run")
            write_atomically(root / "zarr.json", EMPTY_ROOT)
        return cls(path)

    def write_through(self, fence: Fence | None) -> None:
        if fence is not None:
            self.fence = fence
        self.shelves = _shelves(self.path / "run", self.run_hash, fence)
        self.definition, self.ledgers, self.estimates, self.guides, self.walkers = self.shelves

    def check_identity(self) -> None:
        """Raise `ClaimLost` unless the store at this path is still the one that was opened."""
        if not self.path.exists() or _identity(self._read_definition()[0]) != self.identity:
            raise ClaimLost(self.name)

    def migrate(self, settings: Settings) -> None:
        """Rewrite an older store's definition, with its plan. Either copy is valid alone."""
        if self.format_version < FORMAT_VERSION:
            self.fence.write(self.path / "run" / "zarr.json", _group_metadata())
            header, arrays = definition_of(self.graph, settings)
            made = {"package_version": self.made_by, "identity": self.identity}
            self.definition.write((), header | made, arrays)
            self.settings, self.format_version = settings, FORMAT_VERSION

    def read_ledger(self) -> Ledger:
        return Ledger.of(self.ledgers.read(())[0]["ledger"])

    def write_ledger(self, ledger: Ledger) -> None:
        self.ledgers.write((), {"ledger": vars(ledger)}, {})

    def _read_definition(self) -> Record:
        folder = self.path / "run" / "definition"
        if not self.path.exists():
            raise InputError(f"there is no store at {self.name}")
        if not folder.is_dir():
            raise InputError(f"{self.name} is not a jdos store")
        try:
            header, arrays = MirroredShelf(folder, None).read(())
        except DamagedRecord as damage:
            raise RunError(f"{self.name} has lost both copies of its graph: {damage}") from damage
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.name} has format {header['format_version']}, written by jdos-dask "
                f"{header['package_version']}; upgrade to read it"
            )
        return header, arrays


def jobs_folder(root: Path) -> Path:
    """Where a store keeps its batch jobs' records, logs and keys."""
    return root / "run" / "jobs"


def format_1_tuning(method: str) -> dict[str, Any]:
    """Format 1 holds no plan, but these are the parameters from which its release made one."""
    tunings = json.loads(files("jdos_dask.store").joinpath("format-1.json").read_bytes())
    return tunings["every method"] | tunings.get(method, {})


def is_vacant(path: StorePath) -> bool:
    """Whether a new store can go here without replacing anything."""
    place = Path(path).expanduser()
    if not place.is_dir():
        return not place.exists()
    return all(entry.name.startswith(PARTIAL_PREFIX) for entry in place.iterdir())


@contextlib.contextmanager
def staging_in(root: Path, description: str) -> Iterator[Path]:
    """A folder to build in. It lies inside `root`, which may be the working folder or a mount."""
    staging, is_new = partial_path(root), not root.exists()
    try:
        staging.mkdir(parents=True)
        yield staging
        remove_partial(root)
        sync(root.parent)
    except OSError as error:
        raise InputError(f"cannot create {description}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            remove(staging)
            if is_new:
                root.rmdir()  # if it is empty


def _shelves(run: Path, run_hash: str, fence: Fence | None) -> tuple[Shelf, ...]:
    return (
        MirroredShelf(run / "definition", run_hash, (), fence),
        MirroredShelf(run / "ledger", run_hash, (), fence),
        MirroredShelf(run / "estimates", run_hash, ("partial", "segments"), fence),
        MirroredShelf(run / "guides", run_hash, ("round",), fence),
        Shelf(run / "walkers", run_hash, ("walker", "generation"), fence),
    )


def _fill(run: Path, graph: Graph, settings: Settings) -> None:
    digest = hashlib.sha256(json.dumps([graph.hash, settings.chosen()], sort_keys=True).encode())
    for name in sorted(settings.inputs):
        digest.update(settings.inputs[name].tobytes())
    write_atomically(run / "zarr.json", _group_metadata())
    definition, ledgers, *_ = shelves = _shelves(run, digest.hexdigest()[:16], None)
    for shelf in shelves:
        shelf.describe()
    header, arrays = definition_of(graph, settings)
    made = {"package_version": __version__, "identity": uuid.uuid4().hex}
    definition.write((), header | made, arrays)
    ledgers.write((), {"ledger": vars(Ledger())}, {})
    sync_tree(run)


def _group_metadata() -> bytes:
    attributes = {"format_version": FORMAT_VERSION}
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def definition_of(graph: Graph, settings: Settings) -> Record:
    header, arrays = as_record(graph)
    plan = settings.plan or Plan({}, {})
    header |= {"format_version": FORMAT_VERSION, "settings": settings.chosen()}
    header |= {"tuning": settings.tuning, "plan": plan.values}
    for prefix, group in ("input.", settings.inputs), ("plan.", plan.arrays):
        arrays |= {prefix + name: array for name, array in group.items()}
    return header, arrays


def settings_of(header: Mapping[str, Any], arrays: Arrays) -> Settings:
    if header["format_version"] == 1:
        return Settings(**header["settings"], tuning=format_1_tuning(header["settings"]["method"]))
    plan, inputs = Plan(header["plan"], named_after("plan.", arrays)), named_after("input.", arrays)
    return Settings(**header["settings"], inputs=inputs, tuning=header["tuning"], plan=plan)


def named_after(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _identity(header: Mapping[str, Any]) -> str:
    """Tells this store from any other that is later made at its path."""
    return header.get("identity", header["run_hash"])
