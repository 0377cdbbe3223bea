"""Every way into a run takes the options of a targeted one."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.store.store import Store

REGION = {"temperature": "2:3:3", "field": [0, 0.1], "observe": "nodes,edges", "tolerance": 0.2}


def test_info_forecasts_a_targeted_run(capsys):
    assert main(["info", "square:64x64", "--temperature", "1.5:3.5:21", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert 0 < facts["targeted"]["seconds"] < facts["band"]["seconds"] / 10


def test_a_published_exact_result_answers_on_the_grid_that_it_was_asked_for(tmp_path):
    grid = {"temperature": [1.0, 2.5], "field": 0.3, "coupling": -2}
    jd.estimate("ring:8", method="exact", store=tmp_path, progress=False, **grid)
    found = jd.thermodynamics(xr.open_zarr(tmp_path)).ln_z
    np.testing.assert_allclose(found, jd.exact.ring_ln_z(8, **grid), atol=1e-12)


def test_an_exact_study_writes_its_grid(tmp_path):
    flags = ["--method", "exact", "--temperature", "1:2:3", "--table", str(tmp_path / "t.nc")]
    assert main(["study", "ring:4", "ring:6", "-o", str(tmp_path / "study"), *flags]) == 0
    found = xr.load_dataset(tmp_path / "t.nc").ln_z.sel(graph="ring:6")
    np.testing.assert_allclose(found, jd.exact.ring_ln_z(6, temperature="1:2:3"), atol=1e-12)


@pytest.mark.parametrize(
    ("graph", "asked", "cause"),
    [
        ("ring:8,couplings=gaussian", {}, 'no table .* use method="targeted"$'),
        ("ring:8", {"observe": "nodes"}, 'holds no states, which observe= needs: use method="t'),
    ],
)
def test_a_table_that_cannot_answer_names_the_method_that_can(graph, asked, cause):
    with pytest.raises(jd.InputError, match=cause):
        jd.estimate(graph, method="band", temperature=2, **asked)


@pytest.mark.parametrize(
    "flags",
    [
        "ring:8",
        "ring:8 --temperature 1:2:3 --order staggered",
        "ring:8 ring:10 --temperature 1:2:3",
        "square:4x4 --rewirings 2",
    ],
)
def test_submit_takes_every_kind_of_run(flags, tmp_path, monkeypatch, capsys):
    queued = []
    monkeypatch.setattr(
        "jdos_dask.api.submission.submit_stores",
        lambda _, stores, *rest: queued.append(stores) or "7",
    )
    folder = str(tmp_path / "run")
    assert main(["submit", *flags.split(), "-o", folder, "--cluster", "slurm", "--dry-run"]) == 0
    assert "#SBATCH" in capsys.readouterr().out
    assert not any(tmp_path.iterdir())
    assert main(["submit", *flags.split(), "-o", folder, "--cluster", "slurm"]) == 0
    assert main(["submit", folder, "--cluster", "slurm"]) == 0
    first, again = ([store.path for store in stores] for stores in queued)
    assert first == again
    assert len(first) == 1 + flags.count("ring:10") + 2 * flags.count("--rewirings")
    assert (Store(first[0]).settings.method == "exact-at") == ("--temperature" in flags)


def test_an_order_is_read_from_the_graphs_source(tmp_path, monkeypatch):
    monkeypatch.setattr("jdos_dask.api.submission.submit_stores", lambda *_: "7")
    karate = nx.karate_club_graph()
    jd.submit(
        karate, store=tmp_path, cluster="slurm", temperature=3, order="club", weights="ignore"
    )
    expected = [-1 if club == "Mr. Hi" else 1 for _, club in karate.nodes(data="club")]
    assert Store(tmp_path).settings.inputs["order"].tolist() == expected


@pytest.mark.slow
def test_a_targeted_study_gives_each_graphs_own_result_back(tmp_path):
    graphs = {"ring": "ring:6", "named": nx.path_graph("abcdefghi")}
    study = jd.study(graphs, store=tmp_path / "study", method="targeted", seed=1, **REGION)
    for label, member in jd.studies.members(study).items():
        alone = jd.open_result(tmp_path / "study" / f"{label}.zarr")
        xr.testing.assert_equal(member, alone)
        xr.testing.assert_equal(jd.thermodynamics(member), jd.thermodynamics(alone))
    jd.export(tmp_path / "study/ring.zarr", tmp_path / "levels.csv")
    assert "level_energy" in pd.read_csv(tmp_path / "levels.csv")
    jd.export(jd.thermo.local(alone), tmp_path / "local.csv")
    assert len(pd.read_csv(tmp_path / "local.csv")) == 3 * 2 * (9 + 8)
    jd.export(tmp_path / "study", tmp_path / "study.nc")
