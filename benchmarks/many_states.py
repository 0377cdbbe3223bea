"""Spin-S and Potts runs against their targets: many_states.py FOLDER CASE...

The cases are the functions in CASES.
"""

import sys
import time
from pathlib import Path

import networkx as nx
import numba
import numpy as np
from measuring import Measured, Report, measure
from numpy.random import Generator, default_rng

import jdos_dask as jd

SEEDS = 6
SITES = {"spin-1": 0.5, "spin-5/2": -0.1, "potts-3": 0, "potts-8": 0}
COVERED = ("ln_z", "internal_energy", "heat_capacity", "magnetization", "susceptibility")

report = Report()


def run(folder: Path, side: int, spins: str, temperature: str, *flags: str) -> Measured:
    store = folder / "".join([spins, f"-{side}", *flags, ".zarr"])
    flags = "--spins", spins, "--temperature", temperature, "--method=targeted", "--seed=1", *flags
    done = measure(f"square:{side}x{side}", store, *flags)
    print(f"{store.stem}: {done.cpu_seconds:.0f} CPU-seconds")
    report.check("converged", done.status["converged"], low=1)
    return done


def first_order(folder: Path) -> None:
    sides = np.array([16, 24, 32, 48])
    runs = [run(folder, side, "potts-10", "0.69:0.72:16") for side in sides]
    report.check("CPU-seconds", sum(done.cpu_seconds for done in runs), high=600)
    found = [jd.thermo.coexistence(jd.open_result(done.store), ratio=10) for done in runs]
    for name, exact, margin in ("temperature", 0.701232, 0.0005), ("latent_heat", 0.696, 0.02):
        values, errors = (np.array([x[y].item() for x in found]) for y in (name, f"{name}_error"))
        print(f"  {name}: {values.round(5)} ± {errors.round(5)}")
        limit = np.polyfit(1 / sides**2, values, 1, w=1 / errors)[1]
        report.check(f"{name}, extrapolated in 1/N", limit, exact - margin, exact + margin)


def crossings(folder: Path) -> None:
    for spins, grid, exact, margin in (
        ("potts-3", "0.97:1.02:6", 0.994973, 0.003),
        ("spin-1", "1.65:1.74:7", 1.6936, 0.005),
    ):
        results = [jd.open_result(run(folder, side, spins, grid).store) for side in (16, 32)]
        found = jd.thermo.binder_crossings(results).isel(pair=0)
        print(f"  its error is {found['temperature_error'].item():.2g}")
        report.check("crossing", found["temperature"].item(), exact - margin, exact + margin)


def blume_capel(folder: Path) -> None:
    found = []
    for coupling in 1, -1:
        flags = "--anisotropy=1.98", f"--coupling={coupling}"
        result = jd.open_result(run(folder, 32, "spin-1", "0.48:0.6:13", *flags).store)
        found.append(jd.thermo.coexistence(result))
    for name in "temperature", "latent_heat", "barrier":
        (a, b), errors = ([x[y].item() for x in found] for y in (name, f"{name}_error"))
        print(f"  {name}: {a:.5g} ± {errors[0]:.2g} and {b:.5g} ± {errors[1]:.2g}")
        report.check("their gap, in errors", abs(a - b) / np.hypot(*errors), high=3)


def coverage(folder: Path) -> None:
    held: dict[str, list[float]] = {}
    for spins, anisotropy in SITES.items():
        scale = 6 if spins == "spin-5/2" else 1
        grid = {"temperature": scale * np.geomspace(0.6, 2.5, 5), "field": 0.1}
        for spec in _small_graphs():
            site = {"spins": spins, "anisotropy": anisotropy or None}
            graph = jd.load_graph(spec, **site)
            exact = jd.thermodynamics(jd.estimate(graph, **grid, method="exact", progress=False))
            for seed in range(SEEDS):
                given = {"method": "targeted", "seed": seed, "progress": False}
                found = jd.thermodynamics(jd.estimate(graph, **grid, **given))
                for name in COVERED:
                    inside = abs(found[name] - exact[name]) <= 2.365 * found[f"{name}_error"]
                    held.setdefault(spins, []).append(inside.values.mean())
        report.check(f"coverage for {spins}", np.mean(held[spins]), 0.92, 0.98)


def _small_graphs() -> list[object]:
    return [
        "ring:12",
        "square:4x4,open",
        "square:3x4,couplings=pm,seed=1",
        "triangular:3x3,couplings=gaussian,fields=gaussian,seed=2",
        nx.balanced_tree(2, 3),
        nx.complete_graph(6),
    ]


@numba.njit
def _plain_ladder(
    is_potts: bool, temperatures: np.ndarray, sweeps: int, rng: Generator
) -> np.ndarray:
    """The heat capacities of Swendsen-Wang for potts-3, or of Metropolis for spin-1, on 64x64."""
    n, heat = 4096, np.empty(len(temperatures))
    sites = np.arange(n)
    near = np.stack(((sites + 64) % n, sites // 64 * 64 + (sites + 1) % 64), axis=1)
    back = np.stack(((sites - 64) % n, sites // 64 * 64 + (sites - 1) % 64), axis=1)
    spins, parent = np.ones(n, np.int64), sites.copy()
    for rung, t in enumerate(temperatures):
        chances, energies = np.exp(-np.arange(-8, 9) / t), np.zeros(sweeps)
        for sweep in range(sweeps):
            if is_potts:
                _swendsen_wang(spins, near, parent, 1 - chances[9], rng)
            for i in range(0 if is_potts else n):
                new = (spins[i] + 2 + (rng.random() < 0.5)) % 3 - 1
                field = (
                    spins[near[i, 0]] + spins[near[i, 1]] + spins[back[i, 0]] + spins[back[i, 1]]
                )
                cost = (spins[i] - new) * field
                if cost <= 0 or rng.random() < chances[8 + cost]:
                    spins[i] = new
            for i in range(n):
                for j in near[i, 0], near[i, 1]:
                    energies[sweep] -= spins[i] == spins[j] if is_potts else spins[i] * spins[j]
        heat[rung] = energies[sweeps // 10 :].var() / t**2 / n
    return heat


@numba.njit
def _swendsen_wang(
    spins: np.ndarray, near: np.ndarray, parent: np.ndarray, chance: float, rng: Generator
) -> None:
    parent[:] = np.arange(len(spins))
    for i in range(len(spins)):
        for j in near[i, 0], near[i, 1]:
            if spins[i] == spins[j] and rng.random() < chance:
                a, b = i, j
                while parent[a] != a:
                    parent[a] = parent[parent[a]]
                    a = parent[a]
                while parent[b] != b:
                    parent[b] = parent[parent[b]]
                    b = parent[b]
                parent[max(a, b)] = min(a, b)
    for i in range(len(spins)):
        spins[i] = int(3 * rng.random()) if parent[i] == i else spins[parent[i]]


def cost(folder: Path) -> None:
    """Ours from its errors, and the plain ladder's from its distance to ours."""
    for spins, low, high in ("potts-3", 0.97, 1.03), ("spin-1", 1.63, 1.77):
        done = run(folder, 64, spins, f"{low}:{high}:11")
        found = jd.thermodynamics(jd.open_result(done.store)).isel(field=0).compute()
        heat, errors = found["heat_capacity"].values, found["heat_capacity_error"].values
        ours, ladder = np.mean(errors**2) * done.cpu_seconds, found["temperature"].values
        _plain_ladder(True, ladder, 10, rng := default_rng(1))
        start = time.process_time()
        plain = np.array(
            [_plain_ladder(spins == "potts-3", ladder, 2000, rng) for _ in range(SEEDS)]
        )
        theirs = np.mean((plain - heat) ** 2) * (time.process_time() - start) / SEEDS
        print("  cost {:.2g}, the plain ladder's {:.2g}".format(*[ours, theirs] / heat.max() ** 2))
        report.check("cost over the plain ladder's", ours / theirs, high=1 / 5)


CASES = {x.__name__: x for x in (first_order, crossings, blume_capel, coverage, cost)}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(f"{__doc__}\nCASES: {', '.join(CASES)}")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for case in sys.argv[2:]:
        CASES[case](Path(sys.argv[1]))
    sys.exit(report.missed)
