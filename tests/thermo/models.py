"""Densities of states for tests, and observables summed state by state to check them against."""

import networkx as nx
import numpy as np
from scipy.special import logsumexp

from jdos_dask.engine.method import Settings
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact import closed_forms
from jdos_dask.ising.table import IsingMethod, Levels
from tests.enumeration import brute_force, logs


class Given(IsingMethod):
    """Builds results as the real methods do, from levels that are handed to it."""

    walk = stitch = describe = None


def graph_of(network, couplings=None):
    network = nx.convert_node_labels_to_integers(network)
    edges = sorted(map(sorted, network.edges))
    ones = np.ones(len(edges))
    couplings = ones if couplings is None else couplings
    return Graph(tuple(range(len(network))), edges, couplings, ones)


def torus(side):
    return graph_of(nx.grid_2d_graph(side, side, periodic=True))


def ring(n):
    return graph_of(nx.cycle_graph(n))


def states(graph):
    """Σ w σσ and Σ σ of every state."""
    spins = 2 * (np.arange(2**graph.n_nodes)[:, None] >> np.arange(graph.n_nodes) & 1) - 1
    return spins[:, graph.edges].prod(axis=2) @ graph.couplings, spins.sum(axis=1)


def count(graph):
    return logs(brute_force(graph))


def ring_table(n):
    return closed_forms.ring(n).values


def result_of(graph, levels, *, complete=False, converged=True):
    method = Given(graph, Settings("given", 0))
    method.finds_every_level = complete
    return method.dataset(levels.arrays()).assign_attrs(
        kind="ising", graph_name=graph.name, nodes=graph.n_nodes, converged=int(converged)
    )


def exact(graph, ln_g=None):
    return result_of(graph, Levels.exact(count(graph) if ln_g is None else ln_g), complete=True)


def exact_ring(n):
    return exact(ring(n), ring_table(n))


def noisy(graph, ln_g, *, seed, noise=0.02, replicas=8, converged=True):
    """A mock run, whose replicas err by a random walk along k, as correlated as a sampler's."""
    truth = Levels.exact(ln_g)
    rng = np.random.default_rng(seed)
    errors = rng.normal(0, noise, (ln_g.shape[1], replicas)).cumsum(axis=0)[truth.k] / 4
    errors += rng.normal(0, noise, errors.shape)
    mean = errors.mean(axis=1)
    shift = (mean[:, None] - errors) / (replicas - 1)
    error = errors.std(axis=1, ddof=1) / np.sqrt(replicas)
    levels = Levels(truth.v, truth.k, truth.ln_g + mean, error, shift)
    return result_of(graph, levels, converged=converged)


def left_out(result, replica):
    return result[["ln_g"]].assign(ln_g=result.ln_g_jackknife.isel(replica=replica, drop=True))


def direct(graph, temperature, field, coupling):
    bonds, moment = states(graph)
    n, energy = graph.n_nodes, -coupling * bonds - field * moment
    ln_z = logsumexp(-energy / temperature)
    ln_p = -energy / temperature - ln_z
    p = np.exp(ln_p)

    def variance(x):
        return p @ (x - p @ x) ** 2

    return {
        "ln_z": ln_z,
        "free_energy": -temperature * ln_z / n,
        "internal_energy": p @ energy / n,
        "entropy": -p @ ln_p / n,
        "heat_capacity": variance(energy) / temperature**2 / n,
        "magnetization": p @ moment / n,
        "abs_magnetization": p @ abs(moment) / n,
        "susceptibility": variance(moment) / temperature / n,
        "abs_susceptibility": variance(abs(moment)) / temperature / n,
        "binder": 1 - p @ moment**4 / (3 * (p @ moment**2) ** 2),
    }
