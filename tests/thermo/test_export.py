import errno
import json

import numpy as np
import pytest
import xarray as xr

from jdos_dask import thermo
from jdos_dask.api.export import WRITERS, export
from jdos_dask.errors import InputError, RunError
from tests.thermo import models

GRAPH = models.torus(3)
RESULT = models.noisy(GRAPH, models.count(GRAPH), seed=1).assign_attrs(
    graph_name="=réseau", seed=2**100, rms_error=np.inf
)
RESULT["widened"] = RESULT.ln_g_error > RESULT.ln_g_error.mean()
LAZY = RESULT.chunk(replica=1)


@pytest.mark.parametrize("result", [RESULT, LAZY], ids=["eager", "lazy"])
def test_netcdf_and_npz_hold_everything(result, tmp_path):
    export(result, tmp_path / "a.nc")
    export(result, tmp_path / "a.npz")
    with xr.open_dataset(tmp_path / "a.nc") as netcdf, np.load(tmp_path / "a.npz") as npz:
        for name, variable in RESULT.variables.items():
            np.testing.assert_array_equal(netcdf[name], variable, strict=True)
            np.testing.assert_array_equal(npz[name], variable, strict=True)
        assert json.loads(npz["attrs"].item()) == RESULT.attrs
        assert netcdf.attrs == RESULT.attrs | {"seed": str(2**100)}
        again, first = (thermo.thermodynamics(r, temperature=2) for r in (netcdf, RESULT))
        xr.testing.assert_equal(again.compute(), first.compute())


def test_csv_lists_the_known_levels_to_the_last_bit(tmp_path):
    export(LAZY, tmp_path / "a.CSV")
    frame = np.genfromtxt(tmp_path / "a.CSV", delimiter=",", names=True, dtype=None)
    assert frame.dtype.names == ("v", "k", "ln_g", "ln_g_error")
    table = np.full(RESULT.ln_g.shape, -np.inf)
    table[frame["v"], frame["k"]] = frame["ln_g"]
    np.testing.assert_array_equal(table, RESULT.ln_g)


def test_csv_of_other_datasets_has_every_point_and_inert_text(tmp_path):
    counts = xr.Dataset(
        {"ln_r": ("k", [-np.inf, -1.5]), "jackknife": (("replica", "k"), np.ones((3, 2)))},
        coords={"k": [0, 1], "graph": ("k", ["=1+1", "a,b"])},
    )
    export(counts, tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert lines == ["k,ln_r,graph", "0,-inf,'=1+1", '1,-1.5,"a,b"']
    export(counts, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as npz:
        assert npz["graph"].tolist() == ["=1+1", "a,b"]


def test_replacing_a_file_is_announced_and_keeps_links_and_modes(tmp_path, capsys):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    export(RESULT, link)
    assert "replaced the existing" in capsys.readouterr().err
    assert real.read_text().startswith("v,k,")
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def fill_the_disk(dataset, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setitem(WRITERS, "csv", fill_the_disk)
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(RunError, match="No space"):
        export(RESULT, tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.xlsx", "must end in"), ("none/a.csv", "no folder"), ("folder.csv", "not a plain file")],
)
def test_a_bad_path_is_refused(name, message, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        export(RESULT, tmp_path / name)
