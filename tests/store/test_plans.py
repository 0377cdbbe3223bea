"""A store keeps its plan, so no later tuning changes what its checkpoints mean."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.engine.method import Description, Plan, Settings, Walker, settings_to_store
from jdos_dask.registry import method_class, method_of
from jdos_dask.store.files import Fence
from jdos_dask.store.store import Store, format_1_tuning
from jdos_dask.studies.folder import stores_at
from tests.released import test_stores
from tests.released.freeze import read, resume
from tests.store import toy
from tests.store.test_released import METHODS

ARCHIVES = {name: path for name, path in test_stores.ARCHIVES.items() if name.startswith("0.1.0")}
ALONE = """
import sys
from jdos_dask import registry
from tests.store import toy
from tests.store.test_released import METHODS
registry.METHODS["toy"] = "tests.store.toy:Toy"
toy.run(sys.argv[1], rounds=2, workers=1)
assert toy.run(sys.argv[1], workers=1).attrs["converged"]
physics = ("jdos_dask.ising", "jdos_dask.subgraphs", "jdos_dask.thermo", "numba")
assert not [name for name in sys.modules if name.startswith(physics)]
"""


def changed(value):
    if isinstance(value, tuple | list):
        return tuple(item / 100 for item in value)
    return value // 2 if isinstance(value, int) else 1.7 * value


def retune(monkeypatch):
    """Change every parameter of every released method."""
    today = {method: method.tuning for method in map(method_class, METHODS)}
    for method, tuning in today.items():
        values = {name: changed(value) for name, value in vars(tuning).items()}
        monkeypatch.setattr(method, "tuning", dataclasses.replace(tuning, **values))


def thaw(name, folder):
    shutil.unpack_archive(ARCHIVES[name], folder)
    return folder / "store", json.loads((folder / "record.json").read_text())["tolerance"]


def division(store):
    method = method_of(store)
    schedule = method.schedule
    rounds = range(schedule.rounds or 30)
    lengths = [(schedule.work(n), schedule.segments(n), schedule.guiding_round(n)) for n in rounds]
    return list(schedule.walkers), lengths, json.dumps(method.plan.values)


@pytest.mark.parametrize("name", ARCHIVES)
def test_no_parameter_changes_the_plan_of_a_frozen_store(name, tmp_path, monkeypatch):
    stores = stores_at(thaw(name, tmp_path)[0])
    before = list(map(division, stores))
    retune(monkeypatch)
    assert list(map(division, stores)) == before
    for store in stores:
        known = format_1_tuning(store.settings.method)
        assert vars(method_class(store.settings.method).tuning).keys() <= known.keys()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name.endswith("/exact") else pytest.mark.slow)
        for name in ARCHIVES
        if "between-segments" not in name  # which is long, and whose plan is checked above
    ],
)
def test_a_frozen_store_resumes_to_the_same_bits_with_every_parameter_changed(
    name, tmp_path, monkeypatch
):
    results = []
    for folder in "today", "retuned":
        store, tolerance = thaw(name, tmp_path / folder)
        resume(store, tolerance=tolerance)
        result, statuses = read(store)
        assert all(it["converged"] and not it["recoveries"] for it in statuses.values())
        results.append(result.reset_coords(drop=True))
        retune(monkeypatch)
    xr.testing.assert_equal(*results)


@pytest.mark.parametrize(
    ("method", "spec"),
    [
        ("band", "cayley:3,5"),
        ("band", "square:32x32"),
        ("exact", "square:7x7"),
        ("exchange", "ring:8"),
    ],
)
def test_a_new_store_keeps_its_plan(method, spec, tmp_path, monkeypatch):
    graph, settings = jd.load_graph(spec), Settings(method, 1)
    Store.create(tmp_path / "a", graph, settings_to_store(method_class(method)(graph, settings)))
    before = division(Store(tmp_path / "a"))
    retune(monkeypatch)
    other = settings_to_store(method_class(method)(graph, settings))
    assert division(Store.create(tmp_path / "b", graph, other)) != before
    monkeypatch.setattr(method_class(method), "make_plan", None)
    assert division(Store(tmp_path / "a")) == before


@pytest.mark.parametrize("writes", range(3))
def test_a_kill_during_the_migration_leaves_a_whole_store(writes, tmp_path, monkeypatch):
    store, _ = thaw("0.1.0/exact", tmp_path)
    before, write, allowed = jd.open_result(store), Fence.write, iter(range(writes))

    def write_until_killed(*arguments):
        if next(allowed, None) is None:
            raise SystemExit
        write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(Fence, "write", write_until_killed)
        jd.resume(store)
    xr.testing.assert_identical(jd.open_result(store), before)
    xr.testing.assert_equal(jd.resume(store), before)
    assert (Store(store).format_version, jd.status(store)["recoveries"]) == (3, [])
    assert Store(store).settings.plan.values["route"]


def test_provenance_names_the_versions_that_wrote(store, monkeypatch):
    first = jd.__version__
    for module in "engine.run", "engine.tasks", "store.store":
        monkeypatch.setattr(f"jdos_dask.{module}.__version__", "99.0")
    assert jd.open_result(store).attrs["package_version"] == first
    assert toy.run(store).attrs["package_version"] == "99.0"
    assert f"jdos-dask {first} and 99.0," in jd.status(store)["methods_paragraph"]


def test_inputs_and_the_plans_arrays_are_stored_and_compared(tmp_path, monkeypatch):
    monkeypatch.setattr(toy.Toy, "make_plan", lambda _: Plan({"a": [1]}, {"b": np.arange(3)}))
    for _ in range(2):
        toy.run(tmp_path, rounds=1, inputs={"link_chance": np.array([0.5, 0.9])})
    held = Store(tmp_path).settings
    np.testing.assert_equal(held.inputs, {"link_chance": [0.5, 0.9]})
    np.testing.assert_equal(tuple(held.plan), ({"a": [1]}, {"b": [0, 1, 2]}))
    for inputs in {}, {"link_chance": np.array([0.5, 0.8])}:
        with pytest.raises(jd.InputError, match="its link chance differs"):
            toy.run(tmp_path, inputs=inputs)


def test_a_method_brings_its_own_tolerance_and_words(tmp_path, monkeypatch):
    words = Description("A forecast.", "doubt", caveats=["It may rain."])
    own = {"default_tolerance": 0.3, "subject": "weather", "describe": lambda *_: words}
    for name, value in own.items():
        monkeypatch.setattr(toy.Toy, name, value)
    verdict = toy.run(tmp_path, budget=toy.Budget()).attrs["verdict"]
    assert "the doubt is 0.25, within the tolerance of 0.3" in verdict
    paragraph = jd.status(tmp_path)["methods_paragraph"]
    assert paragraph.startswith("The weather of ring:4")
    assert verdict.endswith("It may rain.")
    assert paragraph.endswith("It may rain.")


def test_walkers_that_join_later_survive_a_stop_and_a_lost_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(toy.Toy, "walkers", [Walker(0, window) for window in range(4)])
    monkeypatch.setattr(toy.Toy, "forks", (2, 4))
    direct = toy.run(None)
    assert direct.steps.values.tolist() == [7, 3, 1, 1]
    toy.run(tmp_path, rounds=3)
    for chunk in (tmp_path / "run/walkers").glob("c.1.*"):
        chunk.unlink()
    xr.testing.assert_equal(toy.run(tmp_path), direct)


@pytest.mark.slow
def test_a_toy_method_runs_and_resumes_without_any_physics(tmp_path):
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", ALONE, tmp_path], cwd=root, check=True)
