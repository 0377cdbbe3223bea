"""Targeted runs against their targets: targeted.py FOLDER CASE...

The cases are the functions in CASES. `cost` also times the trial in ../shared/tools/ladder.py, and
mcising if MCISING_PYTHON names an interpreter that has it.
"""

import json
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import REFERENCE, SHARED, Measured, Report, measure
from references import calibration_models, exact_surfaces, kaufman, points

import jdos_dask as jd

GRAPHS = SHARED / "graphs"
COST_SEEDS = int(os.environ.get("SEEDS", "10"))
COST_TIME = "20s"
MODEL_SEEDS = 40
COVERAGE_SEEDS = 16
COVERED = ("ln_z", "internal_energy", "heat_capacity", "magnetization", "susceptibility")
MCISING = """
import json, sys, time, mcising as m
temperatures, runs = json.loads(sys.argv[1]), []
for seed in range(int(sys.argv[3])):
    config = m.SimulationConfig(
        m.LatticeConfig(size=64), m.Algorithm(sys.argv[2]), seed, tuple(temperatures[::-1]),
        n_sweeps=1000, n_thermalization=60, measurement_interval=1, store_configs=False,
    )
    start = time.process_time()
    found = m.Simulation(config).run(show_progress=False)
    runs.append([time.process_time() - start, [found.specific_heat(t) for t in temperatures]])
print(json.dumps(runs))
"""

report = Report()


def run(graph: object, store: Path, temperature: object, *flags: str) -> Measured:
    grid = temperature if isinstance(temperature, str) else ",".join(map(str, temperature))
    return measure(str(graph), store, "--method", "targeted", "--temperature", grid, *flags)


def within(limit: int, seed: int = 1) -> tuple[str, ...]:
    return "--tolerance", "0.01", "--time", f"{limit}s", "--seed", str(seed)


def surfaces(done: Measured) -> xr.Dataset:
    return jd.thermodynamics(jd.open_result(done.store)).compute()


def converges(done: Measured, seconds: float, gb: float = np.inf) -> None:
    print(f"{done.store.stem}: {done.cpu_seconds:.0f} CPU-seconds, {done.peak_gb:.2f} GB")
    report.check("converged", done.status["converged"], low=1)
    report.check("wall seconds", done.wall_seconds, high=seconds)
    if gb < np.inf:
        report.check("GB", done.peak_gb, high=gb)


def agrees(found: xr.Dataset, name: str, other: np.ndarray, error: np.ndarray = 0) -> None:
    gaps = (found[name].values - other) / np.hypot(found[f"{name}_error"].values, error)
    report.check(f"{name}, RMS of the gap in errors", np.sqrt(np.mean(gaps**2)), high=2.4)


def cost(folder: Path) -> None:
    trial = runpy.run_path(str(SHARED / "tools" / "ladder.py"))
    for graph, table in ("square:64x64", "square-64x64-gk"), (GRAPHS / "power.gml", "points-power"):
        path = REFERENCE / f"{table}.npz"
        edges, temperature, total = trial["problem"](path)
        exact, costs = total / (edges.max() + 1), []
        for seed in range(COST_SEEDS):
            flags = "--time", COST_TIME, "--seed", str(seed)
            done = run(graph, folder / f"cost-{table}-{seed}.zarr", temperature, *flags)
            costs.append(_cost(surfaces(done)["heat_capacity"][:, 0], exact, done.cpu_seconds))
        ours, theirs = np.mean(costs), min(trial["costs"](path).values())
        spread = np.std(costs, ddof=1) / np.sqrt(len(costs)) / ours
        print(f"{table}: cost {ours:.2g} ± {spread:.0%}, the trial's {theirs:.2g}")
        report.check("cost over the trial's", ours / theirs, high=1 / 3)
        if graph == "square:64x64" and (python := os.environ.get("MCISING_PYTHON")):
            peer = min(_peer(python, x, temperature, exact) for x in ("swendsen_wang", "wolff"))
            report.check(f"cost over mcising's {peer:.2g}", ours / peer, high=1 / 100)


def _cost(heat: object, exact: np.ndarray, seconds: float) -> float:
    return np.mean((np.asarray(heat) - exact) ** 2) / exact.max() ** 2 * seconds


def _peer(python: str, algorithm: str, temperature: np.ndarray, exact: np.ndarray) -> float:
    command = [python, "-c", MCISING, json.dumps(temperature.tolist()), algorithm, "8"]
    runs = json.loads(subprocess.check_output(command))
    return np.mean([_cost(heat, exact, seconds) for seconds, heat in runs])


def power(folder: Path) -> None:
    _, exact = points("power")
    flags = "--field", ",".join(map(str, exact["field"])), *within(120)
    done = run(GRAPHS / "power.gml", folder / "power.zarr", exact["temperature"], *flags)
    converges(done, 120, 1)
    for name in "ln_z", "internal_energy", "heat_capacity":
        agrees(surfaces(done), name, exact[name])


def networks(folder: Path) -> None:
    for name, file, temperature, coupling in (
        ("collaboration", "CA-GrQc.txt", "1:50:50", 1),
        ("email", "ia-email-univ.mtx", "2:24:23", 1),
        ("email-antiferromagnet", "ia-email-univ.mtx", "1:6:21", -1),
    ):
        pair = []
        for seed in 1, 2:
            flags = "--coupling", str(coupling), *within(300, seed)
            done = run(GRAPHS / file, folder / f"{name}-{seed}.zarr", temperature, *flags)
            converges(done, 300)
            pair.append(surfaces(done))
        for variable in "ln_z", "internal_energy", "heat_capacity", "abs_susceptibility":
            agrees(pair[0], variable, pair[1][variable].values, pair[1][f"{variable}_error"].values)
        for variable in "heat_capacity", "abs_susceptibility":
            print(
                f"  {variable} is highest at T = {pair[0][variable].idxmax('temperature').item():g}"
            )


def growth(folder: Path) -> None:
    for side in 32, 64, 128, 256:
        done = run(f"square:{side}x{side}", folder / f"{side}.zarr", "2.2:2.35:16", *within(1200))
        converges(done, 1200, 2)
        found = surfaces(done).isel(field=0)
        for name, exact in kaufman(side, found["temperature"].values).items():
            agrees(found, name, exact)


def binder(folder: Path) -> None:
    specs = {side: f"cubic:{side}x{side}x{side}" for side in (12, 16)}
    runs = [
        run(x, folder / f"cubic-{n}.zarr", "4.3:4.7:21", *within(300)) for n, x in specs.items()
    ]
    crossing = jd.thermo.binder_crossings([jd.open_result(done.store) for done in runs]).isel(
        pair=0
    )
    print(f"cubic: the crossing's error is {crossing['temperature_error'].item():.2g}")
    report.check("crossing", crossing["temperature"].item(), 4.5015, 4.5215)
    report.check("wall seconds", sum(done.wall_seconds for done in runs), high=600)


def models(folder: Path) -> None:
    for name in "random-field-12x12", "chimera-128":
        graph, exact = points(name)
        held: dict[str, list[float]] = {}
        seconds, lowest = [], []
        for seed in range(MODEL_SEEDS):
            grid, start = {x: exact[x] for x in ("temperature", "field")}, time.perf_counter()
            grid |= {"method": "targeted", "observe": "nodes,edges"}
            result = jd.estimate(graph, **grid, seed=seed, progress=False)
            seconds.append(time.perf_counter() - start if result.attrs["converged"] else np.inf)
            lowest.append(jd.thermo.ground_state(result, field=0)["energy"].item() * graph.n_nodes)
            found = (
                jd.thermodynamics(result)
                .compute()
                .merge(jd.thermo.local(result), compat="override")
            )
            for x in (x for x in exact if f"{x}_error" in found):
                inside = abs(found[x] - exact[x]) <= 2.365 * found[f"{x}_error"]
                held.setdefault(x, []).append(inside.mean().item())
        print(name)
        report.check("wall seconds to converge, at most", max(seconds), high=60)
        for variable, shares in held.items():
            report.check(f"coverage of {variable}", np.mean(shares), 0.92, 0.98)
    report.check(
        "seeds that found -210.933333", np.isclose(lowest, -210.933333, 0, 1e-5).sum(), MODEL_SEEDS
    )


def coverage(folder: Path) -> None:
    """On the grid and between its points, over runs to the default tolerance."""
    held: dict[str, list[float]] = {name: [] for name in COVERED}
    with jd.open_client(workers=2) as client:
        for name, graph, span, coupling in calibration_models():
            grid = {"field": [0, 0.2 * abs(coupling)], "coupling": coupling}
            where = {"temperature": np.linspace(*span, 13), **grid}
            exact, gaps = exact_surfaces(graph, **where), []
            for seed in range(COVERAGE_SEEDS):
                options = {"temperature": np.linspace(*span, 7), "seed": seed, **grid}
                result = jd.estimate(
                    graph, method="targeted", **options, client=client, progress=False
                )
                found = jd.thermodynamics(result, **where).compute(scheduler="sync")
                with np.errstate(invalid="ignore", divide="ignore"):
                    gaps.append([(found[x] - exact[x]) / found[f"{x}_error"] for x in COVERED])
            for variable, own in zip(COVERED, np.swapaxes(gaps, 0, 1), strict=True):
                own = own[..., 1:] if variable == "magnetization" else own  # 0 ± 0 without a field
                held[variable].append(np.mean(np.abs(own) <= 2.365))
            print(
                f"  {name:20}", *(f"{held[variable][-1]:.3f}" for variable in COVERED), flush=True
            )
    for variable, shares in held.items():
        report.check(f"coverage of {variable}", np.mean(shares), 0.92, 0.98)


def connectome(folder: Path) -> None:
    flags = "--weights", "real", "--field", "0,1", "--observe", "nodes", *within(60)
    done = run(GRAPHS / "strucMatrix_ctx.csv", folder / "connectome.zarr", "60:260:21", *flags)
    converges(done, 60)
    peak = jd.thermo.peak(jd.open_result(done.store))["temperature"].item()
    print(f"  the peak is at T = {peak:.4g}")


CASES = {
    x.__name__: x for x in (cost, power, networks, growth, binder, coverage, models, connectome)
}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(f"{__doc__}\nCASES: {', '.join(CASES)}")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for case in sys.argv[2:]:
        CASES[case](Path(sys.argv[1]))
    sys.exit(report.missed)
