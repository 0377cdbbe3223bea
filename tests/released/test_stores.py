"""Stores written by a release open whole and resume. Never regenerate or edit the archives."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from tests.released.freeze import generations, read, resume

ARCHIVES = {
    f"{path.parent.name}/{path.stem}": path
    for path in sorted(Path(__file__).parent.glob("*/*.zip"))
}
QUICK = ("0.1.0/band-killed", "0.1.0/exact", "0.1.0/reliability-exact", "0.2.0/targeted-killed")
TARGETED = ("free_energy", "heat_capacity", "node_magnetization", "overlap_squared", "abs_order")
WORDING = {"verdict", "run_verdict", "methods_paragraph"}


@pytest.fixture
def frozen(request, tmp_path):
    """A store that was last touched long ago, and the release's record of it."""
    shutil.unpack_archive(ARCHIVES[request.param], tmp_path)
    for path in tmp_path.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return tmp_path / "store", json.loads((tmp_path / "record.json").read_text())


def assert_holds(found, recorded, where="status"):
    """Everything recorded is still there and unchanged, though more may have come."""
    if isinstance(recorded, dict):
        for key in recorded.keys() - WORDING:
            assert_holds(found[key], recorded[key], f"{where}.{key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for item, recorded_item in zip(found, recorded, strict=True):
            assert_holds(item, recorded_item, where)
    else:
        np.testing.assert_equal(found, recorded, err_msg=where)


def assert_same_result(found, record):
    recorded = xr.Dataset.from_dict(record)
    assert_holds(found.attrs, recorded.attrs, "attrs")
    for name in recorded.variables.keys() - WORDING:
        xr.testing.assert_allclose(found[name].variable, recorded[name].variable, 1e-12, 1e-12)


def files_of(store):
    paths = [store, *store.rglob("*")]
    return {path: (path.stat().st_mtime, path.is_file() and path.read_bytes()) for path in paths}


@pytest.mark.parametrize("frozen", ARCHIVES, indirect=True)
def test_a_store_opens_whole_and_reading_writes_nothing(frozen):
    store, record = frozen
    before = files_of(store)
    result, statuses = read(store)
    assert_holds(statuses, record["opened"]["statuses"])
    if record["opened"]["result"]:
        assert_same_result(result, record["opened"]["result"])
    assert files_of(store) == before


@pytest.fixture
def walked(monkeypatch):
    """The segments walked from now on, each known by the key of its random stream."""
    keys, seed_sequence = [], np.random.SeedSequence

    def noting(*arguments, **options):
        if len(key := options.get("spawn_key", ())) == 5:
            keys.append(key)
        return seed_sequence(*arguments, **options)

    monkeypatch.setattr(np.random, "SeedSequence", noting)
    return keys


@pytest.mark.parametrize(
    "frozen",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in ARCHIVES],
    indirect=True,
)
def test_a_store_resumes_from_its_own_tallies(frozen, walked, monkeypatch):
    # The releases did not impose it, and their errors are compared with these.
    monkeypatch.setattr("jdos_dask.ising.band.stitch.impose_symmetry", lambda *_: None)
    store, record = frozen
    opened, resumed = record["opened"]["statuses"], record["resumed"]["statuses"]
    saved = {run: generations(store / run) for run in opened}

    resume(store, tolerance=record["tolerance"], workers=1)

    result, statuses = read(store)
    for run, status in statuses.items():
        assert status["converged"] >= resumed[run]["converged"]
        assert status["recoveries"] == []
        histories = status["history"], opened[run]["history"], resumed[run]["history"]
        assert_goes_on(*histories, saved[run])
    new_segments = sum(statuses[run]["segments"] - sum(saved[run]) for run in saved)
    in_flight = 2
    assert new_segments <= len(walked) <= new_segments + in_flight
    assert_agree(result, xr.Dataset.from_dict(record["resumed"]["result"]))


def assert_goes_on(history, opened, resumed, saved):
    """Bits differ between processors, so only a round that was mostly frozen is compared."""
    rounds = len(opened)
    assert_holds(history[:rounds], opened)
    if len(resumed) > rounds and resumed[rounds]["rms_error"] and np.median(saved) >= rounds + 1:
        assert history[rounds]["rms_error"] == pytest.approx(resumed[rounds]["rms_error"], rel=0.4)


def assert_agree(found, recorded):
    """Two continuations of one store differ by no more than the recorded errors allow."""
    if "level" in recorded.dims:
        found, recorded = (targeted_answers(it) for it in (found, recorded))
    names = {"ln_g", "ln_r", "ln_f", "unreliability", *TARGETED} & recorded.keys()
    assert names
    for name in names:
        occupied = np.isfinite(recorded[name].values)
        np.testing.assert_array_equal(np.isfinite(found[name].values), occupied)
        apart = found[name].values[occupied] - recorded[name].values[occupied]
        error = np.nan_to_num(recorded[f"{name}_error"].values[occupied])
        assert np.linalg.norm(apart) <= 3 * np.linalg.norm(error) + 1e-9, name


def targeted_answers(result):
    if "graph" in result.dims:
        return jd.studies.collect(result, jd.thermodynamics).compute()
    observed = {name: x.variable for name, x in result.items() if "temperature" in x.dims}
    return {**observed, **jd.thermodynamics(result).compute()}
