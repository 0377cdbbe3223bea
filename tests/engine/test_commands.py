import io
import json
import logging

import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.cli import main
from tests.enumeration import brute_force, logs


def test_run_status_and_resume_with_band(tmp_path, capsys):
    store = str(tmp_path / "run.zarr")
    assert main(["run", "ring:8", "-o", store, "--method", "band", "--seed", "1"]) == 0
    assert "Converged" in capsys.readouterr().out
    assert main(["status", store, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["converged"], report["levels"], report["seed"]) == (True, 18, 1)
    assert "jackknife" in report["methods_paragraph"]
    finer = 0.8 * report["rms_error"]
    assert main(["resume", store, "--tolerance", str(finer), "--workers", "1"]) == 0
    result = xr.open_zarr(store)
    assert result.rms_error <= finer
    np.testing.assert_allclose(np.exp(result.ln_g[4, 2::2]), [8, 36, 24, 2], rtol=0.01)


def test_band_is_the_same_to_the_bit_on_any_number_of_workers(client):
    one = jd.estimate("square:4x4", method="band", seed=5, workers=1, progress=False)
    two = jd.estimate("square:4x4", method="band", seed=5, client=client, progress=False)
    xr.testing.assert_equal(one, two)
    assert len(np.unique(one.ln_g_jackknife.sel(v=8, k=16))) == 8


def test_auto_counts_a_small_graph_and_says_so(capsys):
    result = jd.estimate("triangular:3x4")
    assert "auto chose exact" in capsys.readouterr().err
    expected = logs(brute_force(jd.load_graph("triangular:3x4")))
    np.testing.assert_allclose(result.ln_g, expected, atol=1e-9)


def test_auto_samples_a_graph_out_of_exact_reach(tmp_path, capsys):
    store = str(tmp_path / "run.zarr")
    arguments = ["run", "random-regular:200,5,seed=1", "-o", store, "--tolerance", "1e-5"]
    assert main([*arguments, "--time", "3s"]) == 3
    assert "auto chose band" in capsys.readouterr().err
    assert not jd.status(store)["converged"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method", "magic"], "unknown method"),
        (["--time", "soon"], "duration"),
        (["--tolerance", "0"], "positive"),
        (["--replicas", "1"], "replicas"),
        (["--seed", "-1"], "seed"),
        (["--method", "band", "--windows", "0"], "windows"),
        (["--method", "band", "--overlap", "0.5"], "does not take overlap"),
    ],
)
def test_bad_options_write_nothing(tmp_path, capsys, flags, cause):
    assert main(["run", "ring:8", "-o", str(tmp_path / "run.zarr"), *flags]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run ring:8,couplings=gaussian", "given temperatures: add --temperature"),
        ("run ring:8,couplings=gaussian --method band", "given temperatures: add --temperature"),
        ("run ring:8 --field 0.1", "--field needs --temperature"),
        ("run ring:8 --method targeted", "needs --temperature"),
        ("run square:200x200 --method band", "add --temperature"),
        ("run square:30x30 --method exact", "add --temperature"),
    ],
)
def test_refusals_name_the_targeted_run(tmp_path, capsys, arguments, cause):
    assert main([*arguments.split(), "-o", str(tmp_path / "run.zarr")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("spec", "advised"),
    [("square:8x8", False), ("square:80x80", True), ("ring:8,fields=gaussian", True)],
)
def test_info_suggests_a_targeted_run_where_the_table_is_dear(capsys, spec, advised):
    assert main(["info", spec]) == 0
    assert ("add --temperature" in capsys.readouterr().out) == advised


def test_importing_installs_no_handler_and_logging_can_take_the_notices(capsys):
    logger = logging.getLogger("jdos_dask")
    logger.info("shown")
    assert (logger.handlers, capsys.readouterr().err) == ([], "shown\n")
    logger.addHandler(handler := logging.StreamHandler(taken := io.StringIO()))
    logger.info("taken")
    logger.removeHandler(handler)
    assert (taken.getvalue(), capsys.readouterr().err) == ("taken\n", "")
