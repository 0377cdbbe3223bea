"""`jdos thermo`, `export` and `plot` on real stores."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jdos_dask import estimate, open_result, study, thermo, thermodynamics
from jdos_dask.cli import main
from jdos_dask.cli import thermo as thermo_command
from jdos_dask.observables import measured_observables
from jdos_dask.plots.recipes import ising_kinds
from tests.thermo import models

NEED_STATES = {*measured_observables(), "network", "ground_state"}
NEED_OTHER_MODELS = {"quadrupole", "coexistence", "lattice_gas", "collapse"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("stores") / "ring.zarr")
    estimate("ring:6", store=path, method="exact", progress=False)
    return path


@pytest.fixture(scope="module")
def sizes(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "sizes"
    study(["square:3x3", "square:4x4"], store=path, progress=False)
    return path


def printed(capsys, *words):
    assert main(["thermo", *map(str, words)]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_thermo_finds_peaks_crossings_and_ground_states(sizes, capsys):
    small, large = sizes / "square-3x3.zarr", sizes / "square-4x4.zarr"
    assert printed(capsys, large, "--peak").temperature.item() == pytest.approx(2.43895, abs=1e-5)
    peaks = printed(capsys, sizes, "--peak", "abs-susceptibility", "--field", "0,0.1")
    assert peaks[["nodes", "field"]].values.tolist() == [[9, 0], [9, 0.1], [16, 0], [16, 0.1]]
    crossing = printed(capsys, sizes, "--crossings")
    assert 2 < crossing.temperature.item() < 2.4
    assert crossing.equals(printed(capsys, large, small, "--crossings"))
    lowest = printed(capsys, sizes, "--ground-state", "--coupling", "-1")
    assert lowest.energy.tolist() == pytest.approx([-2 / 3, -2])
    mean = printed(capsys, sizes, "--ground-state", "--coupling", "-1", "--average")
    assert mean[["energy", "energy_error"]].values[0] == pytest.approx([-4 / 3, 2 / 3])
    assert printed(capsys, sizes, "--temperature", "1e6").entropy.tolist() == pytest.approx(
        [np.log(2)] * 2
    )


@pytest.mark.parametrize(
    ("analysis", "flags", "options"),
    [
        ("zeros", "--temperature 2", {"temperature": 2}),
        (
            "energy_distribution",
            "--temperature 2 --resolution 0.5",
            {"temperature": 2, "resolution": 0.5},
        ),
        ("fixed_magnetization", "--temperature 2", {"temperature": 2}),
        (
            "entropy_change",
            "--temperature 2 --initial-field 1",
            {"temperature": 2, "initial_field": 1},
        ),
        (
            "temperature_change",
            "--temperature 2 --field 1 --debye-temperature 9 --atoms 2",
            {"temperature": 2, "field": 1, "debye_temperature": 9, "atoms": 2},
        ),
    ],
)
def test_an_analysis_is_an_option_and_its_keywords_are_flags(
    analysis, flags, options, store, capsys
):
    frame = printed(capsys, store, "--" + analysis.replace("_", "-"), *flags.split())
    for name, values in getattr(thermo, analysis)(open_result(store), **options).items():
        np.testing.assert_allclose(frame[name], values.values.ravel())


def test_thermo_gives_only_the_variables_that_are_named(store, capsys):
    frame = printed(capsys, store, "--temperature", "2", "--variables", "ln-z")
    assert list(frame) == ["temperature", "field", "ln_z", "ln_z_error", "flagged"]


def test_scaling_is_one_line_and_a_figure(tmp_path, capsys):
    study(["square:3x3", "square:4x4", "square:5x5"], store=tmp_path / "sizes", progress=False)
    assert printed(capsys, tmp_path / "sizes", "--scaling").nu.item() == pytest.approx(1, abs=0.2)
    words = ["collapse", "--variable", "abs-susceptibility", "-o", str(tmp_path / "a.svg")]
    assert main(["plot", str(tmp_path / "sizes"), *words]) == 0
    assert "<!-- L = 5" in (tmp_path / "a.svg").read_text()


def test_plot_takes_a_study_and_the_look_of_the_figure(sizes, tmp_path):
    look = "--title $T$<b> --xlim 1:4 --ylim -1,1 --logx --size 3.4x2.6"
    assert main(["plot", str(sizes), "binder", *look.split(), "-o", str(tmp_path / "a.svg")]) == 0
    drawn = (tmp_path / "a.svg").read_text()
    for text in "<!-- square:3x3", "<!-- square:4x4", "<!-- $T$&lt;b&gt;", 'width="244.8pt"':
        assert text in drawn


def test_thermo_prints_csv(store, capsys):
    grids = ["--temperature", "1:4:4", "--field", "-1:1:5", "--coupling", "-0.5"]
    assert main(["thermo", store, *grids]) == 0
    out, err = capsys.readouterr()
    frame = pd.read_csv(io.StringIO(out)).set_index(["temperature", "field"])
    assert (len(frame), err) == (20, "")
    for name, value in models.direct(models.ring(6), 2, -0.5, -0.5).items():
        assert frame.loc[(2, -0.5), name] == pytest.approx(value)
        assert frame.loc[(2, -0.5), f"{name}_error"] == 0


def test_thermo_reports_flagged_points(store, tmp_path, capsys, monkeypatch):
    result = open_result(store)
    result["ln_g_error"] = result.ln_g_error.where(result.k > 0, np.inf)
    monkeypatch.setattr(thermo_command, "read_source", lambda _: result)
    output = str(tmp_path / "a.csv")
    assert main(["thermo", store, "--temperature", "1,9", "--coupling", "-1", "-o", output]) == 0
    out, err = capsys.readouterr()
    assert out == ""
    assert "1 of 2 points" in err
    assert pd.read_csv(output).flagged.tolist() == [0, 1]


def test_plain_open_zarr_gives_the_same_surfaces(store):
    plain, opened = xr.open_zarr(store), open_result(store)
    first, second = (thermodynamics(r, temperature=[1, 2], field=0.1) for r in (plain, opened))
    xr.testing.assert_equal(first.compute(), second.compute())


def test_export_writes_the_result(store, tmp_path):
    assert main(["export", store, "-o", str(tmp_path / "a.nc")]) == 0
    with xr.open_dataset(tmp_path / "a.nc") as written:
        np.testing.assert_allclose(written.ln_g, models.ring_table(6), atol=1e-12)
        assert written.attrs["method"] == "exact"


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_plot_writes_each_format(name, start, store, tmp_path):
    assert main(["plot", store, "-o", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [kind for kind in ising_kinds() if kind not in NEED_STATES | NEED_OTHER_MODELS]
)
def test_plot_draws_every_kind(kind, store, tmp_path):
    assert main(["plot", store, kind, "-o", str(tmp_path / "a.svg")]) == 0
    assert "<!-- ring:6" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("thermo STORE --temperature 0:4:5 -o a.csv", "above zero"),
        ("thermo STORE --temperature -1", "above zero"),
        ("thermo STORE --temperature 1:4", "start:stop:count"),
        ("thermo STORE --temperature 1 --coupling nan", "finite"),
        ("thermo STORE --temperature 1:2:9999 --field 0:1:9999", "limit"),
        ("thermo . --temperature 1", "not a jdos store"),
        ("thermo STORE", "give --temperature"),
        ("thermo STORE STORE --peak", "only --crossings"),
        ("thermo STORE --crossings", "two or more"),
        ("thermo STORE --peak heat", "unknown variable"),
        ("thermo STORE --peak --ground-state", "--peak does not go with --ground-state"),
        ("thermo STORE --ground-state --temperature 1", "--temperature does not go"),
        ("thermo STORE --ground-state --average", "needs a study"),
        ("thermo STORE --scaling", "three sizes"),
        ("thermo STORE --coexistence", "one peak"),
        ("thermo STORE --zeros --temperature 1,2", "one number"),
        ("thermo STORE --temperature 1 --atoms 2", "--atoms needs --temperature-change"),
        ("thermo STORE --temperature 1 --variables heat", "unknown variable"),
        ("plot STORE quadrupole -o a.png", "no meaning"),
        ("plot STORE lattice-gas -o a.png", "--spins 01"),
        ("plot STORE entropy --ratio 2 -o a.png", "--ratio does not apply"),
        ("export STORE -o a.txt", "must end in"),
        ("export missing -o a.csv", "no store"),
        ("plot STORE -o a.gif", "must end in"),
        ("plot STORE heat -o a.png", "heat-capacity"),
        ("plot STORE ln-g --field 0 -o a.png", "--field does not apply"),
        ("plot STORE network -o a.png", "make a targeted one"),
        ("plot STORE ground-state -o a.png", "keeps no states"),
        ("plot STORE entropy --average -o a.png", "--average does not apply"),
        ("plot STORE --xlim 1 -o a.png", "two different numbers"),
        ("plot STORE --xlim 0:4 --logx -o a.png", "above zero"),
        ("plot STORE free-energy --field 0 --logy -o a.png", "no positive values"),
        ("plot STORE --size 900x600 -o a.png", "inches"),
        ("plot STORE entropy --temperature 0 -o a.png", "above zero"),
        ("plot STORE entropy --coupling nan -o a.png", "coupling must be finite"),
        ("plot STORE profile --temperature 1:2:9 --field 0,1 -o a.png", "one temperature"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(
    line, message, store, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert main([store if word == "STORE" else word for word in line.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])
    assert message in err
