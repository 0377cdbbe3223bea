"""Each gets one line and exit code 2, and nothing is written."""

import pytest
import zarr

import jdos_dask as jd
from jdos_dask.api.runs import Request, prepare
from jdos_dask.cli import main
from jdos_dask.cluster.where import Where
from jdos_dask.store.store import Store
from tests.store import toy


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    place = tmp_path_factory.mktemp("stores")
    (place / "folder").mkdir()
    (place / "folder/thesis.tex").write_text("precious")
    (place / "empty").mkdir()
    (place / "file").write_text("precious")
    zarr.create_group(place / "other.zarr")
    for name in "run.zarr", "future.zarr":
        store = prepare(Request(jd.load_graph("ring:6"), "naive", 1), place / name, Where(1))
    header, arrays = store.definition.read(())
    store.definition.write((), header | {"format_version": 4}, arrays)
    assert Store(place / "run.zarr").settings.seed == 1
    return place


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("resume nowhere", "no store at nowhere"),
        ("status nowhere", "no store at nowhere"),
        ("resume folder", "folder is not a jdos store"),
        ("resume empty", "empty is not a jdos store"),
        ("status file", "file is not a jdos store"),
        ("status other.zarr", "not a jdos store"),
        ("thermo folder --temperature 1", "not a jdos store"),
        ("thermo run.zarr --temperature 1", "no result yet"),
        ("resume future.zarr", "format 4"),
        ("run ring:6 -o folder", "not a jdos store"),
        ("run ring:6 -o file", "not a jdos store"),
        ("run ring:6 -o file/run.zarr", "cannot create the store"),
        ("run ring:8 -o run.zarr --method naive", "its graph is ring:6"),
        ("run ring:6 -o run.zarr --method exchange", "its method is naive"),
        ("run ring:6 -o run.zarr --method naive --seed 2", "seed 1, not 2"),
        ("run ring:6 -o run.zarr --method naive --replicas 6", "replicas 8, not 6"),
        ("resume run.zarr --tolerance 0", "tolerance must be"),
        ("resume run.zarr --time soon", "time must be"),
        ("resume run.zarr --workers 0", "workers must be"),
        ("resume run.zarr --workers 2 --cluster slurm", "only one of"),
        ("run ring:6 -o new --cluster missing.yaml", "missing.yaml"),
        ("run ring:6 -o new --scheduler nonsense", "neither an address"),
        ("run ring:6 -o new --scheduler tls://127.0.0.1:1", "needs TLS keys"),
        ("submit ring:6 --cluster slurm", "name its store with -o"),
        ("submit folder --cluster slurm", "not a jdos store"),
        ("submit run.zarr --cluster slurm --seed 2", "--seed is fixed"),
        ("submit ring:8 -o run.zarr --cluster slurm", "another run"),
    ],
)
def test_refusal(place, monkeypatch, capsys, command, cause):
    monkeypatch.chdir(place)
    before = toy.snapshot(place), set(place.rglob("*"))
    assert main(command.split()) == 2
    output, errors = capsys.readouterr()
    assert not output
    assert errors.count("\n") == 1
    assert cause in errors
    assert (toy.snapshot(place), set(place.rglob("*"))) == before
