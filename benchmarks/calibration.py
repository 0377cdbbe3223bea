"""Check that band's error bars hold, at the default tolerance, against exact tables.

    python benchmarks/calibration.py [--seeds 20] [plain] [hard] [large]

Each group of graphs takes about five minutes on two cores. It exits with 1 if a target is missed.
The tables come from the exact method. The dolphins and the IEEE grid are left out without their
edges in ../shared.
"""

import argparse
import sys
from collections import defaultdict

import networkx as nx
import numpy as np
import xarray as xr
from measuring import REFERENCE, Report, reference_edges
from scipy import stats

import jdos_dask as jd

TOLERANCE = 0.02
INTERVAL = stats.t.ppf(0.975, 7)
OBSERVABLES = ["heat_capacity", "internal_energy", "susceptibility"]
ROUNDING = 1e-9


def observables(result: xr.Dataset) -> xr.Dataset:
    grid = {"temperature": [1, 2, 3, 5], "field": [0, 0.5, 2]}
    names = OBSERVABLES + [f"{name}_error" for name in OBSERVABLES]
    signs = [jd.thermodynamics(result, coupling=j, **grid)[names] for j in (1, -1)]
    return xr.concat(signs, "sign", coords="minimal", compat="override").compute()


def scores(found: xr.Dataset, exact: xr.Dataset, name: str) -> np.ndarray:
    """True over stated error, wherever the value is sampled and not known by construction."""
    stated = found[f"{name}_error"].values
    with np.errstate(invalid="ignore"):
        true = found[name].values - exact[name].values
        sampled = np.isfinite(true) & (np.maximum(stated, np.abs(true)) > ROUNDING)
    return true[sampled] / stated[sampled]


def coverage(scored: list[np.ndarray]) -> float:
    return float(np.mean(abs(np.concatenate(scored)) < INTERVAL))


def true_rms(result: xr.Dataset, exact: xr.Dataset) -> float:
    """Infinite if a level was missed."""
    occupied = np.isfinite(exact["ln_g"].values)
    errors = result["ln_g"].values[occupied] - exact["ln_g"].values[occupied]
    return float(np.sqrt(np.mean(errors**2)))


def plain_graphs() -> dict[str, object]:
    graphs = {"square:8x8": "square:8x8", "karate": np.array(nx.karate_club_graph().edges)}
    if REFERENCE.is_dir():
        graphs |= {name: reference_edges(name) for name in ("dolphins", "ieee-118")}
    return graphs


def hard_graphs() -> dict[str, object]:
    """Modular, frustrated and unevenly weighted. The communities are too loose to flip whole."""
    rng, uneven = np.random.default_rng(1), nx.gnm_random_graph(36, 60, seed=1)
    for _, _, data in uneven.edges(data=True):
        data["weight"] = int(np.ceil(rng.lognormal(0.5, 1)))
    communities = nx.Graph(nx.planted_partition_graph(4, 13, 0.55, 0.006, seed=1).edges)
    return {
        "ring of cliques": nx.ring_of_cliques(6, 7),
        "communities": communities,
        "triangular": "triangular:6x6",
        "spin glass": "square:7x7,couplings=pm,seed=1",
        "uneven weights": jd.load_graph(uneven, weights="integer"),
    }


def large_graphs() -> dict[str, object]:
    """Thin enough to count exactly, and with enough nodes to be flipped in blocks."""
    return {
        "tree": "cayley:3,6",
        "strip": "square:5x40",
        "glassy strip": "square:4x40,couplings=pm,seed=1",
        "hubs": nx.barabasi_albert_graph(201, 1, seed=1),
        "long ring of cliques": nx.ring_of_cliques(26, 5),
    }


GROUPS = {"plain": plain_graphs, "hard": hard_graphs, "large": large_graphs}


def calibrate(graphs: dict[str, object], seeds: range, report: Report) -> None:
    print(f"graphs: {', '.join(graphs)}")
    pooled, worst = defaultdict(list), 0.0
    for name, graph in graphs.items():
        exact = jd.estimate(graph, method="exact", progress=False)
        exact_observables, converged = observables(exact), []
        for seed in seeds:
            result = jd.estimate(graph, method="band", seed=seed, workers=2, progress=False)
            converged.append(result.attrs["converged"])
            worst = max(worst, true_rms(result, exact) if converged[-1] else 0)
            pooled["ln_g"].append(scores(result, exact, "ln_g"))
            found = observables(result)
            for observable in OBSERVABLES:
                pooled[observable].append(scores(found, exact_observables, observable))
        report.check(f"{name}: share converged", np.mean(converged), low=0.9)
        print(f"    its coverage of ln g: {coverage(pooled['ln_g'][-len(seeds) :]):.3f}")
    for name, parts in pooled.items():
        ratios = np.concatenate(parts)
        report.check(f"{name}: 95% interval's coverage", coverage(parts), 0.93, 0.97)
        report.check(f"{name}: RMS of true over stated", np.sqrt(np.mean(ratios**2)), 0.7, 1.4)
    report.check("largest true RMS error of a converged run", worst, high=2 * TOLERANCE)


def starved_tree(report: Report) -> None:
    tree = jd.estimate("cayley:3,8", method="band", seed=1, time=30, workers=2, progress=False)
    print(f"cayley:3,8 in 30 s: {tree.attrs['verdict']}")
    if tree.attrs["converged"]:
        error = true_rms(tree, jd.estimate("cayley:3,8", method="exact"))
        report.check("its true RMS error", error, high=2 * TOLERANCE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--seeds", type=int, default=20)
    arguments, report = parser.parse_args(), Report()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"no group is called {', '.join(sorted(unknown))}")
    for group in arguments.groups or GROUPS:
        calibrate(GROUPS[group](), range(1, arguments.seeds + 1), report)
        if group == "plain":
            starved_tree(report)
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
