"""What the sampling benchmarks share: a timed `jdos run`, the reference tables and the report."""

import os
import runpy
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import jdos_dask as jd

SHARED = Path(__file__).resolve().parents[2] / "shared"
REFERENCE = SHARED / "reference"
STOPPED_SHORT = 3


@dataclass(frozen=True)
class Measured:
    store: Path
    wall_seconds: float
    cpu_seconds: float
    """Of the whole command, from the interpreter's start. Its workers are threads."""
    peak_gb: float

    @property
    def status(self) -> dict:
        return jd.status(self.store)

    @property
    def ln_g(self) -> np.ndarray:
        return jd.open_result(self.store)["ln_g"].values

    def miss(self, table: str) -> tuple[float, int]:
        """The mean square error of ln g over the levels with v <= N/2, and how many it lacks."""
        truth = np.load(REFERENCE / f"{table}.npz")["ln_g"]
        half = slice((len(truth) + 1) // 2)
        truth, ln_g = truth[half], self.ln_g[half]
        both = np.isfinite(truth) & np.isfinite(ln_g)
        return np.mean((ln_g[both] - truth[both]) ** 2), np.isfinite(truth).sum() - both.sum()

    @property
    def kernel_share(self) -> float:
        return self.status["kernel_seconds"] / self.cpu_seconds

    def score(self, table: str) -> dict[str, float]:
        return scoring()["score"](self.ln_g, str(REFERENCE / f"{table}.npz"))


def scoring() -> dict:
    return runpy.run_path(str(SHARED / "tools" / "score.py"))


def checkout(folder: Path) -> dict[str, str]:
    """The environment in which `measure` runs another checkout, such as a release."""
    return os.environ | {"PYTHONPATH": str(folder.resolve())}


def measure(graph: str, store: Path, *flags: str, env: dict[str, str] | None = None) -> Measured:
    """Run the command in a new store. Later flags override the two workers."""
    if store.exists():
        sys.exit(f"{store} exists, and resuming it would spoil the measurement")
    command = [sys.executable, "-P", "-m", "jdos_dask", "run", graph, "-o", store, "--workers=2"]
    start = time.perf_counter()
    with store.with_suffix(".log").open("w") as log:
        process = subprocess.Popen([*command, *flags], stdout=log, stderr=log, env=env)
        _, exit_status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(exit_status) not in (0, STOPPED_SHORT):
        sys.exit(store.with_suffix(".log").read_text())
    seconds = time.perf_counter() - start
    return Measured(store, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def reference_edges(table: str) -> np.ndarray:
    return np.load(REFERENCE / f"{table}.npz")["edges"]


class Report:
    """Prints each figure beside its target, and remembers a miss."""

    def __init__(self) -> None:
        self.missed = False

    def check(self, name: str, value: float, low: float = -np.inf, high: float = np.inf) -> None:
        met = low <= value <= high
        self.missed |= not met
        bounds = [f"{sign} {x:g}" for sign, x in ((">=", low), ("<=", high)) if np.isfinite(x)]
        verdict = "ok" if met else "MISSED"
        print(f"  {name:44}{value:<12.6g}{', '.join(bounds):20}{verdict}", flush=True)
