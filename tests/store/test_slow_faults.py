"""File systems that lag, workers that hang, and stores that are copied while they run."""

import contextlib
import errno
import json
import logging
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.engine import driver, on_cluster, tasks
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.method import Needs
from jdos_dask.store import files, records
from jdos_dask.store.store import Store
from tests.store import toy


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(driver, "_PAUSES", (0.01,) * 3)
    monkeypatch.setattr(files, "_PAUSES", (0.001,) * 4)


@pytest.fixture
def hang():
    """Call it to hang until the test is over."""
    over = threading.Event()
    yield lambda: over.wait(120)
    over.set()


def on_a_worker():
    return "Dask-Default-Threads" in threading.current_thread().name


@pytest.mark.parametrize("code", [errno.ENOENT, errno.ESTALE], ids=errno.errorcode.get)
@pytest.mark.parametrize("shelf", ["definition", "walkers", "guides", "estimates"])
def test_a_workers_passing_read_errors_cost_no_work(
    store, client, expected, monkeypatch, shelf, code
):
    read, errors = Path.read_bytes, iter(range(6))

    def lagging(path):
        if on_a_worker() and path.parent.name == shelf and next(errors, None) is not None:
            raise OSError(code, os.strerror(code))
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", lagging)
    xr.testing.assert_equal(toy.run(store, client), expected)
    assert next(errors, None) is None
    assert not jd.status(store)["recoveries"]


def test_a_passing_error_in_the_driver_is_no_damage(store, client, monkeypatch):
    read, seen = Path.read_bytes, set()

    def fails_once(path):
        if path not in seen and path.name.startswith("c."):
            seen.add(path)
            raise OSError(errno.ENOENT if len(seen) % 2 else errno.ESTALE, "passing")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", fails_once)
    assert toy.run(store, client).attrs["converged"]
    assert not jd.status(store)["recoveries"]


@pytest.mark.parametrize("copied", ["before the driver started", "after"])
def test_workers_with_a_copy_of_their_own_are_noticed(store, client, expected, monkeypatch, copied):
    copy, opened, lock = store.with_name("copy"), tasks._store_and_method, threading.Lock()
    if copied != "after":
        shutil.copytree(store, copy)

    def sign_the_copy(worker, folder, sign=on_cluster._leave_token):
        with lock:
            if not copy.exists():
                shutil.copytree(store, copy)
        sign(worker, copy / "run" / folder.name)

    def open_the_copy(handle):
        fence = tasks.Fence(copy / "run" / handle.fence.folder.name, "")
        return opened(tasks.replace(handle, path=str(copy), fence=fence))

    with monkeypatch.context() as patch, pytest.raises(jd.RunError, match="a copy of its own"):  # noqa: PT012
        patch.setattr(tasks, "_store_and_method", open_the_copy)
        patch.setattr(on_cluster, "_leave_token", sign_the_copy)
        toy.run(store, client)
    assert jd.status(store)["rounds"] == 3
    xr.testing.assert_equal(toy.run(store, client), expected)
    assert not jd.status(store)["recoveries"]


@pytest.mark.parametrize(
    "early", ["ledger", "estimates", "guides", "walkers", "ledger walkers", "estimates guides"]
)
def test_a_copy_that_straddles_a_stitch_keeps_its_rounds(
    store, client, expected, monkeypatch, early
):
    before = shutil.copytree(store, store.with_name("before"))
    toy.run(store, client, rounds=4)
    for shelf in early.split():
        shutil.rmtree(store / "run" / shelf)
        (before / "run" / shelf).rename(store / "run" / shelf)
    walk, rounds = toy.Toy.walk, set()
    monkeypatch.setattr(toy.Toy, "walk", lambda *it: rounds.add(it[-1].round) or walk(*it))
    xr.testing.assert_equal(toy.run(store, client), expected)
    assert min(rounds, default=3) >= 3
    assert [it["round"] for it in jd.status(store)["history"]] == list(range(toy.ROUNDS))


def test_a_ledger_that_is_two_rounds_behind_catches_up(store, client, expected, monkeypatch):
    old = Store(store).read_ledger()
    toy.run(store, client)
    Store(store).write_ledger(old)
    monkeypatch.setattr(toy.Toy, "walk", None)
    xr.testing.assert_equal(toy.run(store, client), expected)


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["walk", "stitch"])
def test_a_late_task_is_run_again(expected, monkeypatch, hang, stage):
    monkeypatch.setattr(on_cluster, "_SILENT_SECONDS", 1.0)
    monkeypatch.setattr(on_cluster, "_FIRST_STITCH_SECONDS", 0.1)
    owner, name = (toy.Toy, "walk") if stage == "walk" else (tasks, "save_estimate")
    original, stuck, freed = getattr(owner, name), {}, []

    def hang_on_the_first_worker(*arguments):
        if stuck.setdefault("worker", get_worker().address) == get_worker().address:
            first = stuck.setdefault("thread", threading.get_ident()) == threading.get_ident()
            if first or stage == "walk":
                freed.append(hang())
        return original(*arguments)

    # Tasks are pickled, so a function is found again by its name.
    hang_on_the_first_worker.__module__ = original.__module__
    hang_on_the_first_worker.__qualname__ = original.__qualname__
    monkeypatch.setattr(owner, name, hang_on_the_first_worker)
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "protocol": "tcp://", "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=2, processes=False, **loopback, **options
        ) as it,
        Client(it, set_as_default=False) as client,
    ):
        try:
            xr.testing.assert_equal(toy.run(None, client), expected)
            assert stuck
            assert not freed
        finally:
            for worker in it.workers.values():
                it.sync(worker.close, executor_wait=False)


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["walk", "stitch"])
def test_a_time_budget_outlasts_no_hung_task(store, monkeypatch, hang, stage):
    monkeypatch.setattr(driver, "_GRACE_SECONDS", 1.0)
    walk, load, freed = toy.Toy.walk, records.Shelf.read, []

    def hang_one_walker(self, walker, *arguments):
        if walker.v == 1:
            freed.append(hang())
        return walk(self, walker, *arguments)

    def hang_the_stitch(shelf, index):
        if on_a_worker() and shelf.path.name == "estimates":
            freed.append(hang())
        return load(shelf, index)

    if stage == "walk":
        monkeypatch.setattr(toy.Toy, "walk", hang_one_walker)
    else:
        monkeypatch.setattr(records.Shelf, "read", hang_the_stitch)
    assert toy.run(store, budget=Budget(seconds=2), workers=2).attrs["stop_reason"] == "time"
    assert not freed


def test_an_interrupt_does_not_wait_for_a_long_publication(store, client, after_round, monkeypatch):
    monkeypatch.setattr(toy.Toy, "needs", lambda _: Needs(publish_seconds=60.0))
    budget = Budget(tolerance=1e-9)
    after_round(4, lambda run: budget.stop.set())
    assert toy.run(store, client, budget=budget).attrs["rms_error"] == 2.0**-4
    assert not xr.open_zarr(store).variables


def test_a_time_budget_does_not_wait_for_one_either(store, client, monkeypatch):
    monkeypatch.setattr(toy.Toy, "needs", lambda _: Needs(publish_seconds=3600.0))
    monkeypatch.setattr("jdos_dask.api.driving.publish", None)
    result = toy.run(store, client, budget=Budget(seconds=5))
    assert result.attrs["stop_reason"] == "time"
    xr.testing.assert_equal(xr.open_zarr(store).load(), result)  # as the last driver left it


def test_a_record_may_be_larger_than_blosc_takes_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_FRAME_BYTES", 1000)
    shelf, arrays = records.Shelf(tmp_path, "hash", ("i",)), {"a": np.arange(5000.0)}
    shelf.write((0,), {}, arrays)
    np.testing.assert_equal(shelf.read((0,))[1], arrays)


@pytest.mark.parametrize("text", ["[]", "7", '{"host": [], "pid": "x", "job": 1, "since": null}'])
def test_json_of_the_wrong_type_is_survived(store, client, expected, text):
    (store / "run/jobs").mkdir()
    odd = json.dumps({"consolidated_metadata": {"metadata": json.loads(text)}})
    for path in *store.rglob("*.json"), store / "run/jobs/driver.json":
        path.write_text(odd if path == store / "zarr.json" else text)
    assert main(["status", str(store)]) == 0
    xr.testing.assert_equal(toy.run(store, client), expected)
    xr.testing.assert_equal(xr.open_zarr(store).load(), expected)


@pytest.mark.parametrize(
    "text", ["", '{"format_version": 1, "se', "[]", '{"format_version": 1, "seed": 1e999}', "\0"]
)
@pytest.mark.parametrize("command", ["status", "study", "resume"])
def test_a_damaged_list_of_a_study_gets_one_line(tmp_path, capsys, text, command):
    (tmp_path / "study.json").write_text(text)
    assert main([command, str(tmp_path)]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_what_a_killed_creation_left_is_cleared(tmp_path, client):
    (tmp_path / "run.zarr/.partial-0/definition").mkdir(parents=True)
    toy.run(tmp_path / "run.zarr", client, rounds=1)
    assert not list(tmp_path.rglob(".partial-*"))


def test_the_working_folder_can_be_the_store(tmp_path, client):
    with contextlib.chdir(tmp_path):
        assert toy.run(".", client, rounds=1).attrs["converged"]
        assert Path("run").is_dir()
