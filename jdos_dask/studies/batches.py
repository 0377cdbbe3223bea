"""Reads the samples' own results from the checkpoints of their batches."""

import json
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from jdos_dask.engine.method import Arrays
from jdos_dask.errors import RunError
from jdos_dask.registry import method_of
from jdos_dask.results import read_dataset
from jdos_dask.store.memory import AnyStore, MemoryStore
from jdos_dask.store.records import DamagedRecord, Index
from jdos_dask.studies.sampling import Samples
from jdos_dask.studies.stacking import Block

_HELD_BYTES = 2**29
_READ_ATTEMPTS = 5


def read_batches(store: AnyStore, lasts: bool) -> tuple[list[Block], list[str]]:
    """The samples that have a result, and the labels of the others.

    If the store `lasts`, those beyond `_HELD_BYTES` are left there until they are asked for.
    """
    method, blocks, missing, held = cast(Samples, method_of(store)), [], [], 0
    newest = {index[0]: index for index in sorted(store.walkers.indices())}
    for number, walker in enumerate(method.schedule.walkers):
        index, state = _newest(store, newest[number]) if number in newest else ((), {})
        samples = [it for it in method.batch(walker) if f"outline.{it}" in state]
        missing += [method.label(it) for it in method.batch(walker) if it not in samples]
        if samples:
            runs = [state[f"run.{it}"] for it in samples]
            held += sum(map(len, runs))
            is_left = lasts and held > _HELD_BYTES
            read = (
                partial(_read_later, store, index, samples) if is_left else partial(_results, runs)
            )
            blocks.append(
                Block([json.loads(bytes(state[f"outline.{it}"])) for it in samples], read)
            )
    return blocks, missing


def _newest(store: AnyStore, index: Index) -> tuple[Index, Arrays]:
    """A live driver may replace a checkpoint just after it was listed."""
    for _ in range(_READ_ATTEMPTS):
        try:
            return index, store.walkers.read(index)[1]
        except DamagedRecord as error:
            damage = error
        index = max((it for it in store.walkers.indices() if it[0] == index[0]), default=index)
    raise RunError(f"{store.name} is damaged: {damage}. Resume the study to compute it again")


def _read_later(store: AnyStore, index: Index, samples: Sequence[int]) -> list[xr.Dataset]:
    try:
        state = store.walkers.read(index)[1]
    except DamagedRecord as damage:
        raise RunError(f"{store.name} has changed since it was opened: open it again") from damage
    return _results([state[f"run.{it}"] for it in samples])


def _results(runs: Sequence[np.ndarray]) -> list[xr.Dataset]:
    return [read_dataset(MemoryStore.unpacked(run, to_go_on=False)) for run in runs]
