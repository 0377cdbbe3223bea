"""Exact answers that the targeted benchmarks are scored against."""

import networkx as nx
import numpy as np
import xarray as xr
from measuring import REFERENCE

import jdos_dask as jd


def points(name: str) -> tuple[jd.Graph, dict[str, np.ndarray]]:
    """A model of ../shared/reference, and its exact values with the edges in the graph's order."""
    table = dict(np.load(REFERENCE / f"points-{name}.npz"))
    edges = np.sort(table["edges"], axis=1)
    order = np.lexsort(edges.T[::-1])
    if "edge_correlation" in table:
        table["edge_correlation"] = table["edge_correlation"][..., order]
    labels, ones = tuple(range(len(table["fields"]))), np.ones(len(edges))
    graph = jd.Graph(
        labels, edges[order], table["couplings"][order], ones, name, fields=table["fields"]
    )
    return graph, table


def calibration_models() -> list[tuple[str, object, tuple[float, float], float]]:
    """Graphs whose whole table can be counted, each with a span round its peak and a coupling."""
    return [
        ("lattice", "square:8x8", (1.5, 3.5), 1),
        ("tree", "cayley:3,5", (0.5, 2.5), 1),
        ("hubs", nx.Graph(nx.karate_club_graph().edges), (1, 7), 1),
        ("communities", nx.ring_of_cliques(6, 7), (1, 7), 1),
        ("antiferromagnet", "honeycomb:5x5", (0.8, 2.6), -1),
        ("frustrated", "triangular:6x6", (0.5, 3.5), -1),
        ("spin glass", "square:7x7,couplings=pm,seed=1", (0.5, 3.5), 1),
        ("random regular", "random-regular:60,3,seed=1", (0.9, 3), 1),
    ]


def exact_surfaces(graph: object, **grid: object) -> xr.Dataset:
    table = jd.estimate(graph, method="exact", progress=False)
    return jd.thermodynamics(table, **grid).compute(scheduler="sync")


def kaufman(side: int, temperature: np.ndarray) -> dict[str, np.ndarray]:
    """The periodic square lattice at h = 0, from Kaufman, Phys. Rev. 76, 1232 (1949)."""

    def ln_z(beta: float) -> float:
        angles = np.pi * np.arange(2 * side) / side
        gamma = np.arccosh(np.cosh(2 * beta) / np.tanh(2 * beta) - np.cos(angles))
        gamma[0] = 2 * beta + np.log(np.tanh(beta))
        halves = side * np.abs(gamma).reshape(side, 2).T / 2
        terms = [(halves + np.log1p(sign * np.exp(-2 * halves))).sum(axis=1) for sign in (1, -1)]
        top = np.max(terms)  # scipy's logsumexp gives NaN where the largest terms cancel
        total = top + np.log(np.exp(np.ravel(terms) - top) @ [1, 1, np.sign(gamma[0]), 1])
        return total + side**2 / 2 * np.log(2 * np.sinh(2 * beta)) - np.log(2)

    beta, step = 1 / np.asarray(temperature), 0.004 / side
    low, middle, high = (np.array([ln_z(b + shift) for b in beta]) for shift in (-step, 0, step))
    return {
        "ln_z": middle,
        "internal_energy": (low - high) / (2 * step) / side**2,
        "heat_capacity": beta**2 * (high - 2 * middle + low) / step**2 / side**2,
    }


def bethe(nodes: int, degree: int, temperature: np.ndarray) -> dict[str, np.ndarray]:
    """A random regular graph at h = 0, but for corrections of the order 1/N."""

    def solved(beta: np.ndarray, field: float) -> tuple[np.ndarray, ...]:
        bond, pull = np.tanh(beta), np.full(len(beta), 5.0)
        for _ in range(10_000):
            pull = np.arctanh(bond * (cavity := np.tanh(field + (degree - 1) * pull)))
        both, local = cavity**2, field + degree * pull
        link = np.cosh(beta) * (1 - bond**2 * both) / (1 + bond * both)
        ln_z = np.log(2 * np.cosh(local)) + degree / 2 * np.log(link)
        return ln_z, -degree / 2 * (bond + both) / (1 + bond * both), np.tanh(local)

    beta, step = 1 / np.asarray(temperature), 1e-7
    ln_z, energy, moment = solved(beta, 0)
    ordered, response = moment > 1e-3, beta * (solved(beta, step)[2] - moment) / step
    return {
        "ln_z": nodes * ln_z + np.log(2) * ordered,
        "internal_energy": energy,
        "heat_capacity": beta**2 * (energy - solved(beta + step, 0)[1]) / step,
        "abs_susceptibility": response * np.where(ordered, 1, 1 - 2 / np.pi),
    }


def tree(
    parents: np.ndarray, weights: np.ndarray, fields: np.ndarray, temperature: np.ndarray
) -> dict[str, np.ndarray]:
    """Node i + 1 hangs on the earlier node `parents[i]`. The leaves are summed out one by one."""
    n, step = len(fields), 1e-4
    shifts = step * np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])[..., None]
    beta = 1 / np.asarray(temperature) + shifts[0]
    local, ln_z = fields[:, None, None] * beta + shifts[1], 0
    for node in range(n - 1, 0, -1):
        bond = beta * weights[node - 1]
        up, down = (np.logaddexp(x, -x) for x in (local[node] + bond, local[node] - bond))
        local[parents[node - 1]] += (up - down) / 2
        ln_z += (up + down) / 2
    ln_z, beta = ln_z + np.logaddexp(local[0], -local[0]), beta[0]
    exact = {
        "ln_z": ln_z[0],
        "internal_energy": (ln_z[1] - ln_z[2]) / (2 * step) / n,
        "heat_capacity": beta**2 * (ln_z[1] - 2 * ln_z[0] + ln_z[2]) / step**2 / n,
        "susceptibility": beta * (ln_z[3] - 2 * ln_z[0] + ln_z[4]) / step**2 / n,
    }
    return exact | ({"magnetization": (ln_z[4] - ln_z[3]) / (2 * step) / n} if fields.any() else {})
