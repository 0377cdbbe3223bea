"""Measure accuracy per CPU-second: cost = RMS² × CPU-seconds, where lower is better.

    python benchmarks/cost.py [GRAPH ...] [--methods band ...] [--seeds 5] [--time-factor 1]
                              [--release CHECKOUT]

The RMS error of ln g is over the occupied levels with v <= N/2, and the CPU time is the whole
command's. Without a reference table the error is the stated one. A release's runs alternate with
this tree's. It needs the tables in ../shared, and exits with 1 if band misses a target.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Report, checkout, measure

# The seconds, the reference table, and band's target: a thousandth of the best published cost.
GRAPHS = {
    "square:8x8": (60, "square-8x8", 2.4e-6),
    "square:16x16": (60, "square-16x16-sampled", 9.3e-5),
    "cayley:3,6": (60, "cayley-3-6", np.inf),
    "random-regular:300,3,seed=1": (60, None, np.inf),
}


def figures(graph: str, flags: list[str], env: dict[str, str] | None) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        run = measure(graph, Path(folder, "run.zarr"), *flags, env=env)
        status, table = run.status, GRAPHS[graph][1]
        stated = (status["rms_error"] or np.nan) ** 2
        square, missed = run.miss(table) if table else (stated, 0)
        costs = np.array([square, stated]) * run.cpu_seconds
        return [*costs, missed, status["flips"] / run.cpu_seconds, run.kernel_share, run.peak_gb]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("graphs", nargs="*", help=f"of {' '.join(GRAPHS)}")
    parser.add_argument("--methods", nargs="+", default=["band"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--time-factor", type=float, default=1.0, help="scales every budget")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.2.0")
    arguments, report = parser.parse_args(), Report()
    if unknown := set(arguments.graphs) - GRAPHS.keys():
        parser.error(f"no graph is called {', '.join(sorted(unknown))}")
    trees = {"now": None} | ({"0.2.0": checkout(arguments.release)} if arguments.release else {})
    for graph in arguments.graphs or GRAPHS:
        seconds, _, target = GRAPHS[graph]
        for method in arguments.methods:
            flags = ["--method", method, "--time", f"{seconds * arguments.time_factor:g}s"]
            rows = np.array(
                [
                    [figures(graph, [*flags, f"--seed={seed}"], env) for env in trees.values()]
                    for seed in range(1, arguments.seeds + 1)
                ]
            )
            print(f"{graph} {' '.join(flags)}, mean of {len(rows)} seeds")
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
