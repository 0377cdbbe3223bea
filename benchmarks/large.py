"""Targeted runs of large graphs against their targets: large.py FOLDER CASE...

The cases are the functions in CASES. Each run has one worker.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from measuring import Measured, Report, measure
from references import bethe, kaufman, tree

import jdos_dask as jd
from jdos_dask.ising.targeted.forecast import forecast
from jdos_dask.ising.targeted.large import cost
from jdos_dask.ising.targeted.large.moves import Moves
from jdos_dask.ising.targeted.model import Model, site_order
from jdos_dask.ising.targeted.region import targeted_inputs

SQUARE, REGULAR, HEAVY = "1.5:3.5:21", "1.2:3:19", "1:20:20"
INTERVAL = 2.365
COVERAGE_SEEDS = 36

report = Report()


def preferential(nodes: int, links: int = 2) -> np.ndarray:
    """Barabási and Albert's network: each new link ends where a random earlier one did."""
    slots = np.arange(2 * links * nodes)
    copied = (np.random.default_rng(0).random(len(slots)) * slots).astype(int)
    source = np.where(slots % 2, copied, slots)
    while (source % 2).any():
        source = source[source]
    ends = (source // (2 * links)).reshape(-1, 2)
    return ends[ends[:, 0] != ends[:, 1]]


def heavy_file(folder: Path, nodes: int) -> str:
    if not (path := folder / f"heavy-{nodes}.txt").exists():
        np.savetxt(path, preferential(nodes), "%d")
    return str(path)


def run(
    folder: Path, graph: str, grid: str, seed: int = 1, seconds: float = np.inf, gb: float = np.inf
) -> xr.Dataset:
    store = folder / f"{Path(graph).stem.replace(':', '-')}-{seed}.zarr"
    flags = "--method=targeted", "--workers=1", f"--temperature={grid}", f"--seed={seed}"
    with ThreadPoolExecutor(1) as pool:
        running, first = pool.submit(measure, graph, store, *flags), 0.0
        while not (running.done() or any(store.glob("run/estimates/c.*"))):
            first = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
            time.sleep(0.2)
        done: Measured = running.result()
    model = jd.load_graph(graph)
    expected = forecast(model, targeted_inputs(model, temperature=grid)[0])
    print(f"{store.stem}: {done.kernel_share:.0%} in the kernels, first result after {first:.0f} s")
    report.check("converged", done.status["converged"], low=1)
    report.check("CPU-seconds", done.cpu_seconds, high=seconds)
    report.check("GB", done.peak_gb, high=gb)
    report.check("share of the run before its first result", first / done.cpu_seconds, high=0.1)
    report.check("forecast over CPU-seconds", expected.seconds / done.cpu_seconds, 0.5, 2)
    report.check("forecast over memory", expected.bytes / 1e9 / done.peak_gb, 0.5, 2)
    return jd.thermodynamics(jd.open_result(store)).compute().isel(field=0)


def gaps(found: xr.Dataset, exact: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {x: (found[x].values - exact[x]) / found[f"{x}_error"].values for x in exact}


def agrees(in_errors: dict[str, np.ndarray]) -> None:
    for name, gap in in_errors.items():
        report.check(f"{name}, RMS of the gap in errors", np.sqrt(np.mean(gap**2)), high=2.4)


def _square(folder: Path, side: int, **limits: float) -> None:
    found = run(folder, f"square:{side}x{side}", SQUARE, **limits)
    agrees(gaps(found, kaufman(side, found["temperature"].values)))


def _regular(folder: Path, nodes: int, **limits: float) -> None:
    """The Bethe solution is that of an endless graph, so it holds only away from T = 1.82."""
    found = run(folder, f"random-regular:{nodes},3", REGULAR, **limits)
    found = found.where(abs(found["temperature"] - 1.82) > 90 / np.sqrt(nodes), drop=True)
    agrees(gaps(found, bethe(nodes, 3, found["temperature"].values)))


def regular(folder: Path) -> None:
    _regular(folder, 100_000, seconds=60)


def million_square(folder: Path) -> None:
    _square(folder, 1000, seconds=600, gb=3)


def million_regular(folder: Path) -> None:
    _regular(folder, 1_000_000, seconds=600, gb=3)


def million_heavy(folder: Path) -> None:
    run(folder, heavy_file(folder, 1_000_000), HEAVY, seconds=1200)


def seeds(folder: Path) -> None:
    one, other = (run(folder, heavy_file(folder, 30_000), HEAVY, seed) for seed in (1, 2))
    names = "ln_z", "internal_energy", "heat_capacity", "abs_magnetization", "abs_susceptibility"
    errors = {x: np.hypot(one[f"{x}_error"], other[f"{x}_error"]) for x in names}
    agrees({x: ((one[x] - other[x]) / errors[x]).values for x in names})


def growth(folder: Path) -> None:
    """The smallest is the ladder's. `million_square` ends the series."""
    for side in 100, 150, 450:
        _square(folder, side)


def kernels(folder: Path) -> None:
    rng = np.random.default_rng(0)
    for source in "square:1000x1000", "random-regular:1000000,3", preferential(1_000_000):
        graph = jd.load_graph(source)
        model, seconds = Model(graph, 1, 0, site_order(graph), 1), []
        spins, betas = np.zeros((1, model.n), np.uint32), np.linspace(0.3, 0.6, 32)
        for sweeps in 1, 1, 21:  # the first compiles
            cycles = Moves(model, sweeps, np.ones(model.n)).cycles(spins, betas, range(7, 9), rng)
            start = time.process_time()
            next(cycles)
            seconds.append(time.process_time() - start)
        sweep, attempts = (seconds[2] - seconds[1]) / 20, 32e-9 * model.n
        print(
            f"{graph}: {attempts / sweep:.2f} Metropolis and {attempts / (seconds[1] - sweep):.2f} "
            "Swendsen-Wang updates per ns"
        )


def coverage(folder: Path) -> None:
    """On graphs smaller than those that take the scheme, where its fits have the least to go by."""
    cost.LEAST_NODES = 0
    rng, n = np.random.default_rng(1), 6000
    parents, chain = (rng.random(n - 1) * np.arange(1, n)).astype(int), np.arange(n - 1)
    trees = {
        "chain in a field": (chain, np.ones(n - 1), np.full(n, 0.05), "0.7:3:12"),
        "tree, real couplings": (parents, rng.normal(size=n - 1), np.zeros(n), "0.8:4:12"),
        "tree, random fields": (parents, np.ones(n - 1), rng.normal(size=n), "1.5:4:12"),
    }
    cases = {"square:80x80": ("square:80x80", SQUARE, lambda t: kaufman(80, t))}
    for name, (up, weights, fields, grid) in trees.items():
        edges = np.column_stack([up, np.arange(1, n)])
        order = np.lexsort(edges.T[::-1])
        graph = jd.Graph(range(n), edges[order], weights[order], np.ones(n - 1), fields=fields)
        cases[name] = graph, grid, lambda t, given=(up, weights, fields): tree(*given, t)
    held: dict[str, list] = {}
    for graph, grid, exact in cases.values():
        for seed in range(COVERAGE_SEEDS):
            result = jd.estimate(
                graph, temperature=grid, method="targeted", seed=seed, progress=False
            )
            own = result["temperature"].values
            for place, points in ("", own), (", between points", own[1:] - 0.37 * np.diff(own)):
                found = jd.thermodynamics(result, temperature=points).compute().isel(field=0)
                for variable, gap in gaps(found, exact(points)).items():
                    inside = np.abs(gap[~found["flagged"].values]) < INTERVAL
                    held.setdefault(variable + place, []).extend(inside)
    for variable, inside in sorted(held.items()):
        report.check(variable, np.mean(inside), 0.92, 0.98)


CASES = {
    case.__name__: case
    for case in (
        *(regular, million_square, million_regular, million_heavy),
        *(seeds, growth, kernels, coverage),
    )
}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(f"{__doc__}\nCASES: {', '.join(CASES)}")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for case in sys.argv[2:]:
        CASES[case](Path(sys.argv[1]))
    sys.exit(report.missed)
