"""Measure accuracy per CPU-second: cost = RMS² × CPU-seconds, where lower is better.

    python benchmarks/cost.py [--methods band ...] [--sides 8 16] [--seeds 5] [--time-factor 1]
                              [--release CHECKOUT]

The RMS error of ln g is over the occupied levels with v <= N/2, and the CPU time is the whole
command's. Each method takes 15 minutes on two cores, and as long again beside release 0.1.0, whose
runs then alternate with this tree's. It needs the reference tables in ../shared, and exits with 1
if band misses a target.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Report, checkout, measure

# side: seconds, reference table, and band's target, a hundredth of the best public code's cost
LATTICES = {8: (60, "square-8x8", 2.4e-5), 16: (120, "square-16x16-sampled", 9.3e-4)}


def figures(side: int, flags: list[str], env: dict[str, str] | None) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        run = measure(f"square:{side}x{side}", Path(folder, "run.zarr"), *flags, env=env)
        (square, missed), status = run.miss(LATTICES[side][1]), run.status
        costs = np.array([square, (status["rms_error"] or np.nan) ** 2]) * run.cpu_seconds
        return [*costs, missed, status["flips"] / run.cpu_seconds, run.kernel_share, run.peak_gb]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", default=["band", "exchange", "wang-landau"])
    parser.add_argument("--sides", nargs="+", type=int, choices=LATTICES, default=list(LATTICES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--time-factor", type=float, default=1.0, help="scales every budget")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1.0")
    arguments = parser.parse_args()
    trees = {"now": None} | ({"0.1.0": checkout(arguments.release)} if arguments.release else {})
    report = Report()
    for side in arguments.sides:
        seconds, _, target = LATTICES[side]
        for method in arguments.methods:
            flags = ["--method", method, "--time", f"{seconds * arguments.time_factor:g}s"]
            rows = np.array(
                [
                    [figures(side, [*flags, f"--seed={seed}"], env) for env in trees.values()]
                    for seed in range(1, arguments.seeds + 1)
                ]
            )
            print(f"square:{side}x{side} {' '.join(flags)}, mean of {len(rows)} seeds")
            for name, runs in zip(trees, rows.swapaxes(0, 1), strict=True):
                cost, stated, missed, flips, share, memory = runs.mean(axis=0)
                print(
                    f"  {name}: cost {cost:.3g} ± {runs[:, 0].std(ddof=1) / len(runs) ** 0.5:.1g}, "
                    f"{stated:.3g} by its error bars, {missed:.0f} levels missed, {flips:.2g} "
                    f"flips per CPU-s, {share:.0%} in kernels, {memory:.2f} GB",
                    flush=True,
                )
            cost, *released = rows[..., 0].mean(axis=0)
            if method == "band":
                report.check("cost", cost, high=target)
                if released:
                    report.check("cost over the release's", cost / released[0], high=0.5)
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
