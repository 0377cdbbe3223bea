"""What every method owes the engine. One that the registry names is held to it unasked."""

import copy
import io
import json
import pickle
import shutil
import typing
from dataclasses import replace
from functools import partial

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask import registry
from jdos_dask.cli import main
from jdos_dask.engine import run as engine_run
from jdos_dask.engine import tasks
from jdos_dask.engine.method import Method, States
from jdos_dask.store.store import Store

ADDED = {"uniform": "tests.engine.uniform:Uniform"}
GRAPH, TEMPERATURE, CHANCE = "square:3x3", [2.0, 4.0], 0.6
BRIEF_SECONDS = 0.004


@pytest.fixture(scope="module", autouse=True)
def _one_more_line_in_the_registry():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(registry.METHODS, *next(iter(ADDED.items())))
        yield


@pytest.fixture(scope="module", params=[*registry.METHODS, *ADDED])
def name(request):
    """Its rounds are brief, and a tolerance of n ends it after n of them."""
    method = registry.method_class(request.param)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "tuning", replace(method.tuning, first_round_seconds=BRIEF_SECONDS))
        patch.setattr(engine_run, "has_converged", lambda last, n: last and last["round"] + 1 >= n)
        yield request.param


def ask(name, rounds=4, **options):
    """The same small question, in the words of the function that leads to this method."""
    options |= {"seed": 1, "tolerance": rounds, "progress": False}
    if not name.startswith("reliability"):
        points = {"temperature": TEMPERATURE} if name != "exact" else {}  # which is `exact-at`
        return jd.estimate(GRAPH, method=name.removesuffix("-at"), **points, **options)
    options |= {"criterion": "all-terminal", "method": name.rpartition("-")[2]}
    if "-at-" in name:
        return jd.reliability_at(GRAPH, link_probability=CHANCE, **options)
    return jd.reliability(GRAPH, **options)


def answer(result):
    """A number that the result implies, and its error."""
    if result.kind == "reliability":
        result = jd.reliability_curve(result, x=CHANCE)
    elif result.kind != "reliability-at":
        result = jd.thermodynamics(result, temperature=TEMPERATURE).compute()
    name = "reliability" if "reliability" in result else "ln_z"
    return result[name].values.ravel(), result[f"{name}_error"].values.ravel()


@pytest.fixture(scope="module")
def in_memory(name):
    return ask(name)


@pytest.fixture(scope="module")
def stored(name, tmp_path_factory):
    ask(name, rounds=2, store=(path := tmp_path_factory.mktemp(name) / "run.zarr"))
    return path


def test_it_is_right_within_its_errors_or_says_that_it_has_none(name, in_memory):
    exact = "reliability-exact" if name.startswith("reliability") else "exact"
    (found, error), (truth, _) = answer(in_memory), answer(ask(exact))
    if np.isnan(error).all():
        assert "no error bars" in in_memory.verdict
    else:
        assert (abs(found - truth) <= 6 * error + 1e-9).all()
        assert (error < 0.05).all()


def test_its_bits_are_the_same_in_memory_and_resumed_on_a_cluster(
    name, in_memory, stored, tmp_path, client
):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    resumed = jd.resume(tmp_path, tolerance=4, client=client, progress=False)
    xr.testing.assert_equal(resumed, in_memory)
    xr.testing.assert_equal(xr.open_zarr(tmp_path).compute(), in_memory)


def test_its_walk_is_pure_and_its_state_is_as_declared(name, monkeypatch):
    method_type = registry.method_class(name)
    walk, states = method_type.walk, []

    def walk_twice(self, walker, state, guide, segment):
        again = walk(self, walker, copy.deepcopy(state), guide, copy.deepcopy(segment))
        np.testing.assert_equal(state := walk(self, walker, state, guide, segment), again)
        states.append(state or {})
        return state

    monkeypatch.setattr(method_type, "walk", walk_twice)
    ask(name, rounds=2)
    assert states
    (declared,) = typing.get_args(method_type.__orig_bases__[0])
    for state in states:
        assert all(isinstance(array, np.ndarray | np.generic) for array in state.values())
        if typing.is_typeddict(declared):
            assert declared.__required_keys__ <= state.keys() <= declared.__annotations__.keys()


def stitch_of(path, leaving_out=0):
    store = Store(path)
    method, generations = registry.method_of(store), store.read_ledger().generations
    handle = tasks.PathHandle(str(store.path), None, type(method))
    readers = {
        walker: partial(tasks.load_state, handle, number, generations[number])
        for number, walker in enumerate(method.schedule.walkers)
        if generations[number] and number >= leaving_out
    }
    states = States(readers, partial(tasks.load_method, handle))
    return method, method.stitch(states, states.task("previous", type(None)), 0)


def test_its_stitch_travels_without_the_graph(stored):
    class Inspector(cloudpickle.Pickler):
        def persistent_id(self, value):
            assert not isinstance(value, Method | jd.Graph)

    Inspector(io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(stitch_of(stored)[1])


def test_its_stitchs_results_can_pass_between_workers(stored):
    """On a cluster, dask would try for ever to fetch one that cannot."""
    stitch = stitch_of(stored)[1]
    results = dask.get(dict(stitch.dask), list(stitch.dask))
    assert len(cloudpickle.loads(cloudpickle.dumps(results))) == len(results)


def test_a_sampler_is_stitched_though_a_walker_never_ran(stored):
    if registry.method_of(Store(stored)).schedule.rounds:
        pytest.skip("a calculation is stitched only when it is complete")
    method, stitch = stitch_of(stored, leaving_out=1)
    assert isinstance(method.dataset(stitch.compute(scheduler="sync").arrays), xr.Dataset)


def test_it_describes_itself(stored):
    report = json.loads(json.dumps(jd.status(stored), allow_nan=False))
    words = registry.method_of(Store(stored)).describe(report | {"rms_error": 0.1})
    assert words.how.endswith(".")
    assert words.how in report["methods_paragraph"]


def test_an_added_method_is_known_to_the_commands(tmp_path, capsys):
    store = str(tmp_path / "run.zarr")
    assert main(["run", "ring:6", "--method", "uniform", "--tolerance", "1", "-o", store]) == 0
    assert main(["thermo", store, "--temperature", "2"]) == 0
    assert main(["run", "ring:6", "--method", "none", "-o", str(tmp_path / "other")]) == 2
    assert "uniform" in capsys.readouterr().err
