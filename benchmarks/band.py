"""Check the band method against its accuracy and memory targets, on two cores.

    python benchmarks/band.py FOLDER [CASE ...] [--time-factor 0.25]

The stores stay in FOLDER. The default cases take half an hour, and `hard` adds two and a half
hours. It needs the reference tables in ../shared, and exits with 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import REFERENCE, SHARED, Measured, Report, measure, reference_edges, scoring
from scipy.special import logsumexp, softmax

import jdos_dask as jd
from jdos_dask.stats import jackknife_error

GRAPHS = SHARED / "graphs"
LES_MISERABLES = str(GRAPHS / "Les Miserables.gexf"), "--weights=integer"
KDL = (str(GRAPHS / "Kdl.graphml"),)
FORECAST = [
    *((spec,) for spec in ("square:24x24", "cubic:6x6x6", "triangular:12x12", "cayley:3,6")),
    *((spec,) for spec in ("square:12x12,couplings=pm,seed=1", "random-regular:200,3,seed=1")),
    *((str(GRAPHS / name),) for name in ("football.gml", "jazz.graph")),
    (str(GRAPHS / "Zachary_Karate_Club.dl"), "--select=2", "--weights=integer"),
    LES_MISERABLES,
]


class Cases(Report):
    def __init__(self, folder: Path, time_factor: float) -> None:
        super().__init__()
        self._folder, self._time_factor = folder, time_factor

    def _run(self, name: str, graph: str, seconds: float, *flags: str, seed: int = 1) -> Measured:
        """With no seconds, the run goes to the default tolerance."""
        if seconds:
            flags = ("--time", f"{seconds * self._time_factor:g}s", *flags)
        store = self._folder / f"{name}.zarr"
        run = measure(graph, store, "--method", "band", "--seed", str(seed), *flags)
        status = run.status
        print(
            f"{' '.join([name, *flags])}: {run.wall_seconds:.0f} s, {run.cpu_seconds:.0f} CPU-s, "
            f"{run.kernel_share:.0%} in kernels, {run.peak_gb:.2f} GB, {status['levels']} levels\n"
            f"  {status['verdict']}",
            flush=True,
        )
        return run

    def start(self) -> None:
        with tempfile.TemporaryDirectory() as empty_cache:
            env = os.environ | {"NUMBA_CACHE_DIR": empty_cache}
            run = measure("square:4x4", self._folder / "start.zarr", "--method", "band", env=env)
        print("square:4x4 with nothing compiled")
        self.check("seconds", run.wall_seconds, high=20)

    def small(self) -> None:
        for table in "square-8x8", "karate", "dolphins", "ieee-118":
            graph = "square:8x8" if table == "square-8x8" else str(self._folder / f"{table}.txt")
            if table != "square-8x8":
                np.savetxt(graph, reference_edges(table), fmt="%d")
            score = self._run(table, graph, 40).score(table)
            self.check("levels missed or invented", score["missed"] + score["invented"], high=0)
            self.check("mean error of ln g", score["mean"], high=0.01)

    def paper(self) -> None:
        run = self._run("square-32x32-band", "square:32x32", 600)
        score = run.score("square-32x32-gk")
        self.check("levels of g(k) missed", score["gk_missed"] + score["gk_invented"], high=0)
        self.check("joint levels", score["levels"], low=497_000)
        self.check("mean error of ln g(k)", score["gk_mean"], high=0.02)
        self.check("heat capacity's error, share of its peak", score["heat"], high=0.003)
        self.check("GB", run.peak_gb, high=4)
        self.check("share of CPU in kernels", run.kernel_share, low=0.85)
        self._check_stripes(run)

    def _check_stripes(self, run: Measured, x: int = 32, y: int = 32, worst: float = 0.25) -> float:
        """The hardest levels: past the largest droplet, k = 2x + 2 is a stripe with a step.

        Returns the mean square of true over stated error.
        """
        v = [v for v in range(x * y // 2 + 1) if v >= (x + 3) ** 2 / 4 and v % x]
        stripes = jd.open_result(run.store).sel(v=v, k=2 * x + 2)
        miss = np.abs(stripes["ln_g"].values - np.log((4 if x == y else 2) * x * y))
        self.check("worst error of ln g on the stripes", miss.max(), high=worst)
        square = np.mean((miss / stripes["ln_g_error"].values) ** 2)
        self.check("and their RMS in errors", square**0.5, high=3)
        return square

    def stripes(self) -> None:
        for x, y in (12, 96), (16, 64):
            runs = self._converge(f"stripes-{x}x{y}", f"square:{x}x{y}")
            squares = [self._check_stripes(run, x, y, np.inf) for run in runs]
            self.check("all seeds' stripes: RMS in errors", np.mean(squares) ** 0.5, high=1.4)

    def paper_quickly(self) -> None:
        run = self._run("square-32x32-5m", "square:32x32", 300)
        score = run.score("square-32x32-gk")
        self.check("mean error of ln g(k)", score["gk_mean"], high=0.01)
        self.check("heat capacity's error, share of its peak", score["heat"], high=0.002)
        self._check_stripes(run)

    def converge(self) -> None:
        runs = self._converge("square-32x32", "square:32x32", seeds=5)
        for run in runs:
            self.check("joint levels", run.status["levels"], low=497_262)
            self._check_stripes(run, worst=np.inf)
        self.check("median CPU-seconds", np.median([run.cpu_seconds for run in runs]), high=30)
        ratios = np.mean([self._squared_scores(run, "square-32x32-gk") for run in runs], axis=0)
        for name, ratio in zip(("ln g(k)", "heat capacity"), ratios**0.5, strict=True):
            self.check(f"{name}: RMS of true over stated", ratio, high=2)

    def networks(self) -> None:
        self._converge("les-miserables", *LES_MISERABLES)
        self._converge("kdl", *KDL)

    def _converge(self, name: str, graph: str, *flags: str, seeds: int = 3) -> list[Measured]:
        runs = [self._run(f"{name}-{n}", graph, 0, *flags, seed=n) for n in range(1, seeds + 1)]
        self.check("share converged", np.mean([run.status["converged"] for run in runs]), low=1)
        return runs

    def _squared_scores(self, run: Measured, table: str) -> tuple[float, float]:
        """The mean square of true over stated error: of ln g(k), and of the heat capacity."""
        result, exact = jd.open_result(run.store), np.load(REFERENCE / f"{table}.npz")["ln_g_k"]
        tables = result["ln_g"], *result["ln_g_jackknife"]
        ln_g_k = np.array([logsumexp(table.values, axis=0) for table in tables])
        k = np.flatnonzero(np.isfinite(exact))
        versions = np.vstack([exact[k], ln_g_k[:, k]])
        beta = 1 / np.linspace(1.5, 6, 46)[:, None]
        chances = softmax(versions[:, None] - 2 * beta * k, axis=-1)
        variance = (chances * (k - chances @ k[:, None]) ** 2).sum(axis=-1)
        return tuple(
            np.mean(((it[1] - it[0]) / (jackknife_error(it[2:], axis=0) + 1e-9)) ** 2)
            for it in (versions, variance)
        )

    def forecast(self) -> None:
        for number, (graph, *flags) in enumerate(FORECAST):
            command = [sys.executable, "-m", "jdos_dask", "info", graph, "--json", *flags]
            said = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            run = self._run(f"forecast-{number}-{Path(graph).name[:6]}", graph, 0, *flags)
            self.check("CPU over its forecast", run.cpu_seconds / said["band"]["seconds"], 1 / 3, 3)
            memory = run.peak_gb * 1e9 / said["band"]["bytes"]
            self.check("memory over its forecast", memory, 1 / 1.5, 1.5)

    def growth(self) -> None:
        for side in 8, 16, 24, 32, 48:
            run = self._run(f"growth-{side}", f"square:{side}x{side}", 0)
        self._check_stripes(run, 48, 48)

    def tree(self) -> None:
        score = self._run("cayley-3-8", "cayley:3,8", 600).score("cayley-3-8")
        missed = score["missed"] / (score["levels"] + score["missed"])
        self.check("share of levels missed", missed, high=0.001)
        self.check("mean error of ln g", score["mean"], high=0.03)
        self.check("heat capacity's error, share of its peak", score["heat"], high=0.01)

    def hubs(self) -> None:
        graph, goal = str(GRAPHS / "ia-email-univ.mtx"), "--tolerance=0.02"
        runs = [self._run(f"email-{seed}", graph, 1800, goal, seed=seed) for seed in (1, 2)]
        self.check("share converged", np.mean([run.status["converged"] for run in runs]), low=1)
        temperature = scoring()["TEMPERATURES"]
        a, b = (jd.thermodynamics(jd.open_result(r.store), temperature=temperature) for r in runs)
        gap = np.abs(a["heat_capacity"] - b["heat_capacity"]).values
        error = np.hypot(a["heat_capacity_error"], b["heat_capacity_error"]).values
        self.check("GB", max(run.peak_gb for run in runs), high=3)
        self.check("seeds' heat capacities apart, in errors", (gap / error).max(), high=3)
        peak = a["heat_capacity"].values.max()
        self.check("and as a share of the peak", gap.max() / peak, high=0.02)

    def large(self) -> None:
        run = self._run("square-64x64", "square:64x64", 1800, "--tolerance=0.02")
        self.check("converged", run.status["converged"], low=1)
        self.check("GB", run.peak_gb, high=3.5)
        self.check("stripes: RMS in errors", self._check_stripes(run, 64, 64) ** 0.5, high=1.4)
        heat = run.score("square-64x64-gk")["heat"]
        self.check("heat capacity's error, share of its peak", heat, high=0.01)

    def cubic(self) -> None:
        runs = [self._run(f"cubic-{seed}", "cubic:8x8x8", 300, seed=seed) for seed in (1, 2)]
        a, b = (run.ln_g for run in runs)
        both = np.isfinite(a) & np.isfinite(b)
        self.check("stated RMS error", max(run.status["rms_error"] for run in runs), high=0.003)
        rms = np.sqrt(np.mean((a[both] - b[both]) ** 2) / 2)
        self.check("RMS error from the seeds' difference", rms, high=0.003)
        symmetry = max(run.status["checks"]["symmetry"] for run in runs)
        self.check("RMS of ln g(k) - ln g(M-k), in errors", symmetry, high=2)

    def workers(self) -> None:
        """One pair of runs shows mostly how the machine's speed drifts, so three are pooled."""
        pairs = [[self._variance_seconds(n, seed) for n in (1, 2)] for seed in (1, 2, 3)]
        one, two = np.sum(pairs, axis=0)
        print("  by seed:", *(f"{one / two:.2f}" for one, two in pairs))
        self.check("accuracy per second of two workers over one", one / two, low=1.85)

    def _variance_seconds(self, workers: int, seed: int) -> float:
        name, flag = f"workers-{workers}-{seed}", f"--workers={workers}"
        run = self._run(name, "square:16x16", 60, flag, seed=seed)
        return run.status["rms_error"] ** 2 * run.wall_seconds


DEFAULT = ["start", "small", "paper", "converge", "networks", "stripes"]
HARD = ["paper_quickly", "tree", "hubs", "large", "cubic", "workers", "growth", "forecast"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help=f"hard, or any of {', '.join(DEFAULT + HARD)}")
    parser.add_argument("--time-factor", type=float, default=1.0, help="scales every budget")
    arguments = parser.parse_args()
    names = HARD if arguments.cases == ["hard"] else arguments.cases or DEFAULT
    if unknown := set(names) - {*DEFAULT, *HARD}:
        parser.error(f"no case is called {', '.join(sorted(unknown))}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cases = Cases(arguments.folder, arguments.time_factor)
    for name in names:
        getattr(cases, name)()
    return cases.missed


if __name__ == "__main__":
    sys.exit(main())
