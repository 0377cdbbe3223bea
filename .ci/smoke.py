"""Uses each dependency through the installed package, writing to the current folder."""

import pkgutil
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path
from urllib.request import urlopen

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

import jdos_dask as jd
from jdos_dask.cli import main

RELEASED = Path(__file__).parents[1] / "tests" / "released" / "0.1.0"


def jdos(command: str) -> None:
    print(f"$ jdos {command}", flush=True)
    assert main(shlex.split(command)) == 0


for module in pkgutil.walk_packages(jd.__path__, "jdos_dask."):
    if not module.name.endswith("__main__"):
        import_module(module.name)

petersen = nx.petersen_graph()
nx.write_graphml(petersen, "petersen.graphml")
nx.to_pandas_edgelist(petersen).to_excel("petersen.xlsx", index=False)
nx.to_pandas_edgelist(petersen).to_csv("petersen.csv", index=False, encoding="utf-16")
for path in Path().glob("petersen.*"):
    assert jd.load_graph(path).n_edges == 15

jdos("info square:4x4")
jdos("run square:4x4 -o band.zarr --method band --seed 1")
jdos("run square:4x4 -o exact.zarr --method exact")
jdos("status band.zarr")
jdos("export band.zarr -o band.nc")
jdos("thermo band.zarr --temperature 1:4:7 -o thermo.csv")
jdos("plot band.zarr heat-capacity -o heat-capacity.png")
jdos("plot band.zarr -o table.pdf")
exact = xr.open_zarr("exact.zarr", consolidated=False).ln_g
np.testing.assert_allclose(xr.load_dataset("band.nc").ln_g, exact, atol=0.02)
assert (pd.read_csv("thermo.csv", comment="#").heat_capacity > 0).all()

jdos("run ring:8 -o points.zarr --temperature 1:3:5 --observe nodes")
jdos("run ring:8 -o targeted.zarr --temperature 1:3:5 --observe nodes --seed 1 --method targeted")
found = jd.thermodynamics(jd.open_result("targeted.zarr"), temperature=[2]).ln_z
np.testing.assert_allclose(found, jd.exact.ring_ln_z(8, temperature=[2], field=[0]), atol=0.02)

jdos("study ring:6 ring:8 -o sizes --method exact --table sizes.nc --temperature 1:2:3")
jdos("submit ring:8 -o queued.zarr --cluster slurm --dry-run")

shutil.unpack_archive(RELEASED / "band-killed.zip", "released")
jdos("resume released/store --tolerance 0.002")

with jd.open_client(workers=1) as client:
    assert b"Bokeh.embed" in urlopen(client.dashboard_link).read()
    counts = jd.reliability(petersen, criterion="all-terminal", method="sample", seed=1)
    np.testing.assert_allclose(np.exp(counts.ln_r.sel(k=9)), 2000, rtol=0.05)

print(f"The smoke test passed on Python {sys.version.split()[0]}.")
