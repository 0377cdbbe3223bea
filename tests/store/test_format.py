import io
import json
import os
import time

import numpy as np
import pytest
import xarray as xr
import zarr

import jdos_dask as jd
from jdos_dask.store.files import partial_path, write_atomically
from jdos_dask.store.records import DamagedRecord, Shelf
from jdos_dask.store.store import Store
from tests.store import toy


def test_layout_is_the_documented_one(store):
    assert {path.name for path in (store / "run").iterdir()} == {
        *("zarr.json", "driver.json", "driver.lock"),
        *("definition", "ledger", "estimates", "guides", "walkers"),
    }
    assert zarr.open_group(store / "run", mode="r").attrs["format_version"] == 3
    assert Store(store).estimates.indices() == {(0, 12), (0, 18)}


@pytest.mark.filterwarnings("ignore:.*Zarr V3 specification")
@pytest.mark.parametrize("name", ["definition", "ledger", "estimates", "guides", "walkers"])
def test_zarr_and_numpy_alone_read_every_kind_of_record(store, name):
    chunk = max((store / "run" / name).glob("c.*"))
    place = [int(part) for part in chunk.name.split(".")[1:]]
    array = zarr.open_array(store / "run" / name, mode="r")
    payload = array[tuple(slice(i, i + 1) for i in place)].item()
    archive = dict(np.load(io.BytesIO(payload), allow_pickle=False))
    header = json.loads(archive.pop("_header").tobytes())

    shelf = next(shelf for shelf in Store(store).shelves if shelf.path.name == name)
    _, arrays = shelf.read(tuple(header["index"]))
    assert header["run_hash"] == shelf.run_hash
    np.testing.assert_equal(archive, arrays)


def test_xarray_alone_shows_a_stopped_run(store):
    xr.testing.assert_identical(xr.open_zarr(store).load(), jd.open_result(store))


def test_no_flipped_bit_goes_unnoticed(tmp_path):
    shelf = Shelf(tmp_path, "hash", ("i",))
    shelf.write((0,), {}, {"a": np.arange(4)})
    sound = (tmp_path / "c.0").read_bytes()
    for position in range(len(sound)):
        data = bytearray(sound)
        data[position] ^= 1 << position % 8
        (tmp_path / "c.0").write_bytes(data)
        with pytest.raises(DamagedRecord, match="checksum"):
            shelf.read((0,))


def test_a_record_of_another_run_or_place_is_refused(tmp_path):
    Shelf(tmp_path, "ours", ("i",)).write((0,), {}, {})
    with pytest.raises(DamagedRecord, match="another run"):
        Shelf(tmp_path, "theirs", ("i",)).read((0,))
    (tmp_path / "c.0").rename(tmp_path / "c.1")
    with pytest.raises(DamagedRecord, match="another run or place"):
        Shelf(tmp_path, "ours", ("i",)).read((1,))


def test_objects_are_never_pickled_into_a_record(tmp_path):
    with pytest.raises(ValueError, match="pickle"):
        Shelf(tmp_path, "hash", ("i",)).write((0,), {}, {"a": np.array([object()])})


def test_a_write_is_synced_before_it_takes_the_place_of_the_old(tmp_path, monkeypatch):
    path, seen = tmp_path / "file", []
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(path.read_bytes()))
    write_atomically(path, b"n", b"ew")
    assert seen == [b"old", b"new"]  # the file, then its folder
    assert list(tmp_path.iterdir()) == [path]


def test_only_the_guides_grow_with_the_length_of_a_run(store, after_round):
    def leave_a_killed_workers_file(run):
        (partial := partial_path(run.store.fence.folder)).touch()
        os.utime(partial, (time.time() - 7200,) * 2)
        stale.append(partial)

    stale, left = [], []
    after_round(4, leave_a_killed_workers_file)
    after_round(6, lambda run: left.extend(path for path in stale if path.exists()))
    toy.run(store, rounds=12)
    assert stale
    assert not left
    assert len(list((store / "run/walkers").iterdir())) <= 1 + 3 * toy.WALKERS
    assert len(Store(store).estimates.indices()) == 2
    assert len(Store(store).guides.indices()) == 12


def test_a_ledger_with_fields_of_a_later_release_is_read(store):
    opened = Store(store)
    ledger = opened.read_ledger()
    opened.ledgers.write((), {"ledger": vars(ledger) | {"novelty": 1}}, {})
    assert opened.read_ledger() == ledger
