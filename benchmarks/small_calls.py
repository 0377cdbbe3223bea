"""Time the calls that should take milliseconds.

    python benchmarks/small_calls.py [--release CHECKOUT]

It takes a minute, and exits with 1 if a target is missed. With a checkout of release 0.2.0, the
command's wall time is set beside that release's.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
from measuring import Report, checkout

import jdos_dask as jd
from jdos_dask.engine.run import Run

SAMPLED = {
    "targeted, 8 spins": partial(
        jd.estimate, "ring:8,couplings=gaussian", method="targeted", temperature="1:4:7"
    ),
    "band, 4x4": partial(jd.estimate, "square:4x4", method="band"),
    "reliability, 4x4": partial(
        jd.reliability, "square:4x4,open", criterion="all-terminal", method="sample"
    ),
}


def new_graphs(count: int, first_seed: int) -> list[nx.Graph]:
    return [nx.gnm_random_graph(10, 12 + n % 14, seed=first_seed + n) for n in range(count)]


def seconds_of(call: Callable[[], object]) -> np.ndarray:
    """Wall time and CPU time."""
    before = np.array([time.perf_counter(), time.process_time()])
    call()
    return np.array([time.perf_counter(), time.process_time()]) - before


def solve(graph: nx.Graph) -> None:
    jd.thermodynamics(jd.estimate(graph, progress=False), temperature="1:4:7").compute()


def above_kernels(call: Callable[..., object], seed: int) -> float:
    with mock.patch.object(Run, "end", autospec=True, side_effect=Run.end) as end:
        cpu_seconds = seconds_of(partial(call, seed=seed, progress=False))[1]
    return cpu_seconds - end.call_args.args[0].ledger.kernel_seconds


def command_seconds(env: dict[str, str] | None) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "jdos_dask", "run", "ring:8", "-o", folder]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        wall, _ = seconds_of(
            partial(subprocess.check_output, command, env=env, stderr=subprocess.STDOUT)
        )
    return np.array([wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, help="a checkout of release 0.2.0")
    release, report = parser.parse_args().release, Report()

    wall, cpu = np.median([seconds_of(partial(solve, it)) for it in new_graphs(200, 0)], axis=0)
    report.check("estimate and thermodynamics, ms", 1e3 * wall, high=10)
    report.check("  of CPU", 1e3 * cpu)
    wall, cpu = seconds_of(partial(jd.study, new_graphs(1000, 200), progress=False))
    report.check("a study of 1,000 graphs, s", wall, high=10)
    report.check("  of CPU", cpu)
    for name, call in SAMPLED.items():
        extra = np.median([above_kernels(call, seed) for seed in range(5)])
        report.check(f"{name}: CPU-ms above kernels", 1e3 * extra, high=50)
    trees = [None, *([checkout(release)] if release else [])]
    times = np.median([[command_seconds(env) for env in trees] for _ in range(5)], axis=0)
    report.check("jdos run ring:8, s", times[0, 0])
    if release:
        report.check("  over the release's", times[0, 0] / times[1, 0], high=0.5)
        report.check("  the same of CPU", times[0, 1] / times[1, 1])
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
