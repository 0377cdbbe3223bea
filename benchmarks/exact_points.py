"""Time the exact method at given points, beside dwave-samplers.

    python benchmarks/exact_points.py [peer power small dense wide study draws]

All parts by default, in about three minutes. Times are CPU-seconds in a process whose kernels are
loaded, with the search for an order; `wide` and `study` time whole commands. It needs
../shared/reference beside the checkout, and exits with 1 if a target is missed.
"""

import itertools
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import REFERENCE, Report, measure
from threadpoolctl import threadpool_limits

import jdos_dask as jd
from jdos_dask.ising.exact.orders import directed_orders
from jdos_dask.ising.exact.points import planning
from jdos_dask.ising.exact.points.circuit import Tree

LOCAL = {"observe": "nodes,edges"}
TEMPERATURES = np.linspace(0.5, 3, 8)
REPEATS = 3


def model(edges: np.ndarray, couplings: np.ndarray, fields: np.ndarray) -> jd.Graph:
    return jd.Graph(range(len(fields)), edges, couplings, np.ones(len(edges)), fields=fields)


def reference(name: str) -> tuple[jd.Graph, dict[str, np.ndarray]]:
    truth = dict(np.load(REFERENCE / f"points-{name}.npz"))
    return model(truth["edges"], truth["couplings"], truth["fields"]), truth


def timed(graph: jd.Graph, repeats: int = 1, **options: object) -> tuple[list[float], xr.Dataset]:
    seconds = []
    for _ in range(repeats):
        planning._searched.cache_clear()
        start = time.process_time()
        result = jd.estimate(graph, method="exact", progress=False, **options)
        seconds.append(time.process_time() - start)
    return seconds, result


def peer(report: Report) -> None:
    lattice = jd.load_graph("square:16x16,open,couplings=gaussian,seed=1")
    for name, graph in ("16x16", lattice), ("Chimera", reference("chimera-128")[0]):
        seconds, result = timed(graph, 1 + REPEATS, temperature=TEMPERATURES, **LOCAL)
        order = best_order(graph)
        theirs, ln_z = dwave(graph, order, TEMPERATURES)
        ours = float(np.median(seconds[1:]))
        print(
            f"{name}: {ours:.3f} s ({seconds[0]:.3f} s at first), and {theirs:.2f} s for the peer"
        )
        report.check("times less CPU than dwave-samplers", theirs / ours, low=50)
        report.check("difference in ln Z", np.abs(result.total_ln_z[:, 0] - ln_z).max(), high=1e-9)
        if graph is lattice:
            rows = len(TEMPERATURES) * dwave(graph, list(range(256)), TEMPERATURES[:1])[0]
            print(f"  {rows / ours:.0f} times less than with its order row by row")


def best_order(graph: jd.Graph) -> list[int]:
    """The one with the fewest terms in a search thirty times as long as ours."""

    def terms(order: list[int]) -> float:
        tree = Tree(graph.edges, 2, np.array(order))
        return 2 ** tree.widths(())[tree.n_leaves :] @ (tree.node >= 0)

    orders = itertools.islice(directed_orders(abs(graph.coupling_matrix()), 2, 160), 30)
    return min(filter(None, orders), key=terms)


def dwave(graph: jd.Graph, order: list[int], temperatures: np.ndarray) -> tuple[float, list[float]]:
    import dimod
    from dwave.samplers import TreeDecompositionSampler

    bqm = dimod.BQM.from_numpy_vectors(-graph.fields, (*graph.edges.T, -graph.couplings), 0, "SPIN")
    sample, start = TreeDecompositionSampler().sample, time.process_time()
    found = [sample(bqm, elimination_order=order, beta=1 / t, marginals=True) for t in temperatures]
    return time.process_time() - start, [it.info["log_partition_function"] for it in found]


def power(report: Report) -> None:
    graph, truth = reference("power")
    (seconds,), result = timed(
        graph, temperature=truth["temperature"], field=truth["field"], **LOCAL
    )
    found = jd.thermodynamics(result)
    names = "ln_z", "internal_energy", "magnetization", "heat_capacity", "susceptibility"
    report.check("CPU-seconds", seconds, high=5)
    report.check("error", max(np.abs(found[x].values - truth[x]).max() for x in names), high=1e-9)
    misses = (
        np.abs(result[x].values - truth[x]).max()
        for x in ("node_magnetization", "edge_correlation")
    )
    report.check("error of the nodes and edges", max(misses), high=6e-8)
    start = time.process_time()
    found.abs_magnetization.compute()
    print(f"  |m| takes {time.process_time() - start:.0f} CPU-seconds more")


def small(report: Report) -> None:
    graph = jd.load_graph("ring:8,couplings=gaussian,fields=gaussian,seed=1")
    seconds, _ = timed(graph, 21, temperature="1:4:7", **LOCAL)
    report.check("8 spins, in ms", 1e3 * np.median(seconds), high=10)


def dense(report: Report) -> None:
    rng = np.random.default_rng(1)
    cases = {
        "28 spins at 20 temperatures": (itertools.combinations(range(28), 2), "0.1:3:20"),
        "a 20 x 784 Boltzmann machine": (itertools.product(range(20), range(20, 804)), 1),
    }
    for name, (pairs, temperature) in cases.items():
        edges = np.array(list(pairs))
        graph = model(edges, rng.normal(0, 0.2, len(edges)), rng.normal(size=edges.max() + 1))
        report.check(name, timed(graph, temperature=temperature)[0][0], high=10)


def wide(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        spec, flags = (
            "square:24x24,open,couplings=gaussian,seed=1",
            "--temperature 1 --method exact",
        )
        run = measure(spec, Path(folder, "wide.zarr"), *flags.split())
    report.check("24x24, CPU-seconds", run.cpu_seconds, high=60)
    report.check("GB", run.peak_gb, high=2)


def study(report: Report) -> None:
    flags = "square:8x8,couplings=pm --samples 100 --temperature 0.5:3:11 --seed 1 --workers 2"
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jdos_dask", "study", *flags.split(), "-o", f"{folder}/s"]
        subprocess.run(command, check=True, capture_output=True)
    report.check("100 samples, seconds", time.perf_counter() - start, high=10)
    print(f"  {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.1f} CPU-seconds")


def draws(report: Report) -> None:
    """The mean energy of 10,000 states, in standard errors from the exact one."""
    graph = reference("chimera-128")[0]
    _, result = timed(graph, temperature=[1, 1.01], draws=10_000, seed=1)
    states = result.states.values[0, 0].astype(float)
    energy = -((states @ graph.coupling_matrix() / 2 + graph.fields) * states).sum(axis=1).mean()
    z = abs(energy - result.total_energy[:, 0]) / (result.total_energy_variance[:, 0] / 1e4) ** 0.5
    report.check("at their own temperature", z.values[0], high=3)
    report.check("at one that is 1% higher", z.values[1], low=3)


PARTS: list[Callable[[Report], None]] = [peer, power, small, dense, wide, study, draws]

if __name__ == "__main__":
    threadpool_limits(1)
    outcome = Report()
    timed(jd.load_graph("square:6x6,couplings=gaussian"), temperature=1, draws=1, **LOCAL)
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(part.__name__)
            part(outcome)
    sys.exit(int(outcome.missed))
