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


def bethe_energy(degree: int, temperature: np.ndarray) -> np.ndarray:
    """Per spin, on the infinite regular tree at h = 0, in a pure phase."""
    bond = np.tanh(1 / np.asarray(temperature))
    cavity = np.full(len(bond), 0.99)
    for _ in range(10_000):
        cavity = np.tanh((degree - 1) * np.arctanh(bond * cavity))
    return -degree / 2 * (bond + cavity**2) / (1 + bond * cavity**2)
