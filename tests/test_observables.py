"""An observable is declared once, and all else follows from that."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jdos_dask as jd
from jdos_dask import observables
from jdos_dask.api.export import write_csv
from jdos_dask.stats import jackknife_error
from tests.ising.targeted.oracle import assert_agree, enumerate_states, gaps, random_model
from tests.ising.targeted.runs import solve

BRIEF = {"tuning": {"first_round_seconds": 0.01}, "tolerance": 0.05}
WALLS = """
from jdos_dask.observables.declaration import Observable

def measure(snapshots):
    a, b = snapshots.ends.T
    return (snapshots.spins[..., a] != snapshots.spins[..., b]).mean(axis=-1)

OBSERVABLES = [Observable("wall_density", "domain walls", "⟨σ ≠ σ′⟩", lambda x: x.values)]
"""
SQUARE = """
from jdos_dask.observables.declaration import Observable

OBSERVABLES = [Observable("m_squared", "mean square", "⟨m²⟩", lambda a: a.moment_squared / a.n**2)]
"""


def test_a_measured_observable_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "walls.py").write_text(WALLS, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(observables.MEASURED, "walls", "walls")

    result = solve("ring:40", temperature=[1, 1.5, 3], observe="walls", **BRIEF)
    found = jd.thermo.local(result, jackknife=True).squeeze()
    exact = 1 / (1 + np.exp(2 / found.temperature))
    assert (abs(found.wall_density - exact) < 5 * found.wall_density_error).all()
    assert found.wall_density_error.max() < 0.005
    spread = jackknife_error(found.wall_density_jackknife.values, axis=0)
    np.testing.assert_allclose(spread, found.wall_density_error, rtol=0.5)
    assert found.wall_density.formula == "⟨σ ≠ σ′⟩"
    assert jd.plot(result, "wall-density", ax=Figure().subplots()).get_ylabel() == "domain walls"
    write_csv(found, text := io.StringIO())
    assert "wall_density_error" in pd.read_csv(io.StringIO(text.getvalue()))


def test_a_thermodynamic_observable_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "mean_square.py").write_text(SQUARE, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(observables, "THERMODYNAMIC", [*observables.THERMODYNAMIC, "mean_square"])

    table = jd.estimate("ring:6", progress=False)
    for result in table, solve("ring:6", temperature=[1, 3], **BRIEF):
        found = jd.thermodynamics(result, temperature=2).squeeze()
        assert found.m_squared.item() == pytest.approx(2 * found.susceptibility.item() / 6)
        assert (found.m_squared_error == 0) == (result is table)
        assert jd.plot(result, "m-squared", field=0, ax=Figure().subplots()).has_data()


def test_the_manual_gives_every_formula():
    pages = (Path(__file__).parents[1] / "docs").glob("*.md")
    manual = "\n".join(page.read_text("utf-8") for page in pages)
    rows = manual.replace("\\|", "|").splitlines()
    for name, observable in observables.all_observables().items():
        assert any(f"`{name}`" in row and observable.formula in row for row in rows), name


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_an_order_of_any_size_converges_with_fair_errors(size):
    graph, grid = random_model(), {"temperature": [0.8, 1.2, 2, 3], "field": [0]}
    order = size * np.sin(2 * np.pi * np.arange(12) / 12)
    found = jd.thermo.local(solve(graph, **grid, order=order, **BRIEF))
    assert_agree(found, enumerate_states(graph, **grid, order=order))


def test_rounding_in_a_pattern_of_signs_counts_for_nothing():
    wave = np.cos(np.pi / 2 * np.arange(8))
    found = [
        jd.thermo.local(solve("ring:8", temperature=[1, 2], order=order, **BRIEF)).abs_order
        for order in (wave, wave.round().astype(np.int8))
    ]
    np.testing.assert_allclose(*found, rtol=1e-12)


@pytest.mark.parametrize("resumed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_released_store_has_the_overlap_s_fourth_moment_and_keeps_its_order(resumed, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "released/0.2.0/targeted-observed.zip", tmp_path)
    result = jd.open_result(tmp_path / "store")
    if resumed:
        result = jd.resume(tmp_path / "store", tolerance=0.7 * result.rms_error, progress=False)
    found, graph = jd.thermo.local(result, jackknife=resumed), jd.load_graph("square:4x4")
    staggered = (-1) ** np.add(*np.divmod(np.arange(16), 4))
    exact = enumerate_states(graph, [2, 2.5, 3], [0], coupling=-1, order=staggered)
    off = gaps(found, exact)
    assert max(np.abs(off[name]).max() for name in ("overlap_fourth", "abs_order")) < 5
    assert found.overlap_fourth_error.max() < 0.03
