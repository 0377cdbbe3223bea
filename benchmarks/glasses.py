"""Spin glasses against their targets: glasses.py FOLDER CASE...

The cases are the functions in CASES. `cost` also times the checkout that RELEASE names, and peapods
if PEAPODS_PYTHON names an interpreter that has it. SAMPLES shortens it.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from measuring import SHARED, Report, checkout, measure

import jdos_dask as jd

SAMPLES = int(os.environ.get("SAMPLES", "64"))
SEEDS = 12
COVERED = ("ln_z", "internal_energy", "heat_capacity", "susceptibility", "overlap_squared")
# Each prints the cost of every sample. Our first run only loads the kernels.
OURS = """
import sys, time, jdos_dask as jd
for sample in 0, *range(int(sys.argv[1])):
    start = time.process_time()
    result = jd.estimate(
        f"cubic:6,couplings=pm,seed={sample}", temperature="0.9:2:12", observe="overlap",
        method="targeted", seed=sample, progress=False,
    )
    error = jd.thermo.local(result).overlap_squared_error
    print(float((error**2).mean()) * (time.process_time() - start))
"""
PEAPODS = """
import sys, time, numpy as np, peapods
for sample in range(int(sys.argv[1])):
    bonds = np.random.default_rng(sample).choice([-1.0, 1.0], (6, 6, 6, 3)).astype(np.float32)
    model = peapods.Ising((6, 6, 6), bonds, np.linspace(0.9, 2, 12), n_replicas=2)
    model.sample(500, pt_interval=1, sequential=True)
    start = time.process_time()
    runs = [
        model.sample(1000, pt_interval=1, warmup_ratio=0, sequential=True)["overlap2"]
        for _ in range(8)
    ]
    print(np.var(runs, axis=0, ddof=1).mean() * (time.process_time() - start) / 8)
"""

report = Report()


def cost(folder: Path) -> None:
    """The mean over temperatures and samples of the squared error of ⟨q²⟩, times CPU-seconds."""

    def mean_cost(python: str, program: str, env: dict[str, str] | None = None) -> float:
        printed = subprocess.check_output([python, "-P", "-c", program, str(SAMPLES)], env=env)
        return np.array(printed.split()[-SAMPLES:], float).mean()

    print(f"cubic:6, {SAMPLES} samples: cost {(ours := mean_cost(sys.executable, OURS)):.2g}")
    if release := os.environ.get("RELEASE"):
        theirs = mean_cost(sys.executable, OURS, checkout(Path(release)))
        report.check(f"cost over the release's {theirs:.2g}", ours / theirs, high=1 / 10)
    if python := os.environ.get("PEAPODS_PYTHON"):
        theirs = mean_cost(python, PEAPODS)
        report.check(f"cost over peapods' {theirs:.2g}", ours / theirs, high=1 / 30)


def plane(folder: Path) -> None:
    pair = []
    for seed in 1, 2:
        flags = "--temperature=0.2:2:19", "--method=targeted", f"--seed={seed}"
        done = measure("square:32x32,couplings=gaussian,seed=1", folder / f"{seed}.zarr", *flags)
        report.check("converged", done.status["converged"], low=1)
        report.check("CPU-seconds", done.cpu_seconds, high=600)
        pair.append(jd.thermodynamics(jd.open_result(done.store)).compute())
    for name in COVERED[:-1]:
        gaps = (pair[0][name] - pair[1][name]) / np.hypot(*(x[f"{name}_error"] for x in pair))
        report.check(
            f"{name}, RMS of the gap in errors", np.sqrt(np.mean(gaps.values**2)), high=2.4
        )


def cut(folder: Path) -> None:
    path, found = SHARED / "graphs" / "G32.txt", 0
    graph = jd.load_graph(path, sign="plus")
    for seed in range(5):
        flags = "--temperature=0.2:2:19", "--sign=plus", "--time=20s", f"--seed={seed}"
        done = measure(str(path), folder / f"cut-{seed}.zarr", *flags)
        energy = jd.thermo.ground_state(jd.open_result(done.store))["energy"].item()
        best = round((-graph.couplings.sum() - energy * graph.n_nodes) / 2)
        print(f"  a cut of {best} in {done.cpu_seconds:.0f} CPU-seconds")
        found += best == 1410 and done.cpu_seconds <= 60
    report.check("seeds that found 1,410", found, low=4)


def coverage(folder: Path) -> None:
    """Clones with Houdayer's move and without, the move alone, and a ferromagnet's clones."""
    for spec, temperature, tolerance in (
        ("square:10x10,open,couplings=pm", "0.4:2:9", 0.01),
        ("cubic:3x3x8,open,couplings=pm", "0.7:2.5:9", 0.01),
        ("square:8x8,open,couplings=gaussian", "0.3:2:9", 0.04),
        ("square:10x10,open", "1.5:3:9", 0.01),
    ):
        held = []
        for seed in range(SEEDS):
            graph = jd.load_graph(spec + f",seed={seed}" * ("couplings" in spec))
            given = {"temperature": temperature, "progress": False}
            sampled = {"method": "targeted", "seed": seed, "tolerance": tolerance}
            exact, found = (
                jd.thermodynamics(x).merge(jd.thermo.local(x), compat="override")
                for x in (
                    jd.estimate(graph, **given, observe="pairs", method="exact"),
                    jd.estimate(graph, **given, observe="overlap", **sampled),
                )
            )
            exact["overlap_squared"] = (exact["correlation"] ** 2).mean(("node", "other"))
            held += [(abs(found[x] - exact[x]) <= 2.365 * found[f"{x}_error"]) for x in COVERED]
        report.check(f"coverage on {spec}", np.mean(held), 0.92, 0.98)


CASES = {x.__name__: x for x in (cost, plane, cut, coverage)}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(f"{__doc__}\nCASES: {', '.join(CASES)}")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for case in sys.argv[2:]:
        CASES[case](Path(sys.argv[1]))
    sys.exit(report.missed)
