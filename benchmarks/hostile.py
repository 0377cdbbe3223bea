"""Whether "Converged" means right: hostile.py generated|traps [SEEDS]

`generated` runs the families of tests/ising/targeted/hostile.py, and `traps` the models of
../shared/tools/traps.py. Each run has the default tolerance and two minutes.
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np
from measuring import SHARED, Report
from scipy import stats

import jdos_dask as jd

BUDGET = {"method": "targeted", "tolerance": 0.01, "time": "2m", "progress": False}
STUDENT = stats.t(7)

report = Report()


def generated(seeds: int = 19) -> None:
    models = runpy.run_path(str(Path(__file__).parents[1] / "tests/ising/targeted/hostile.py"))
    converged, misses, uncertain = [], [], []
    for seed in range(100, 100 + seeds):
        for family in models["FAMILIES"]:
            case, start = models["hostile"](family, seed), time.process_time()
            result = jd.estimate(case.graph(), temperature=case.temperature, seed=seed, **BUDGET)
            own, seconds = np.abs(case.misses(result)), time.process_time() - start
            converged.append(result.attrs["converged"])
            if converged[-1]:
                misses += own[np.isfinite(own)].tolist()
                uncertain += case.is_uncertain()[np.isfinite(own)].tolist()
            print(f"{family} {seed}: {converged[-1]}, {seconds:.0f} CPU-s,", own.round(1).tolist())
    misses, covered = np.array(misses), np.array(misses)[uncertain] < STUDENT.isf(0.025)
    print(f"{len(converged)} runs, {len(misses)} values, the worst {misses.max():.1f} errors off")
    report.check("share converged", np.mean(converged), low=0.9)
    report.check("coverage of 95% intervals", covered.mean(), 0.92, 0.98)
    explained = stats.poisson(2 * STUDENT.sf(7) * len(covered)).isf(0.01)
    report.check("misses over 7 errors", (misses > 7).sum(), high=explained)


def traps(seeds: int = 20) -> None:
    tools = runpy.run_path(str(SHARED / "tools" / "traps.py"))
    budget = {name: BUDGET[name] for name in ("tolerance", "time")}
    for name, trap in tools["TRAPS"].items():
        runs = []
        for seed in range(1 if name == "planted" else seeds):
            start = time.process_time()
            runs.append(
                [*tools["try_on"](*trap(), seed=seed, **budget), time.process_time() - start]
            )
            print(name, seed, np.round(runs[-1], 1), flush=True)
        converged, misses, seconds = np.transpose(runs)
        print(f"{name}: CPU-seconds, median {np.median(seconds):.0f} and most {seconds.max():.0f}")
        if name != "planted":
            report.check("converged", converged.sum(), low=seeds)
        report.check("worst unflagged miss, in errors", misses.max(), high=7)


if __name__ == "__main__":
    cases = {"generated": generated, "traps": traps}
    if len(sys.argv) < 2 or sys.argv[1] not in cases:
        sys.exit(__doc__)
    cases[sys.argv[1]](*map(int, sys.argv[2:]))
    sys.exit(report.missed)
