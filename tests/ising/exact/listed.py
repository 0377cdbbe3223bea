"""Every state of a small model and its chance, straight from the definition of H."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.special import logsumexp

from jdos_dask.graphs.graph import Graph, Hamiltonian, Network, Origin
from jdos_dask.sites import Site

SITES = [
    Site(),
    Site(),
    Site("spin-1", 0.7),
    Site("spin-3/2", -0.3),
    Site("potts-3"),
    Site("potts-5"),
]


def model_of(n, edges, couplings, fields=None, site=SITES[0], constant=0.0):
    network = Network(tuple(range(n)), edges, np.ones(len(edges)))
    hamiltonian = Hamiltonian(couplings, np.zeros(n) if fields is None else fields, constant, site)
    return Graph.of(network, hamiltonian, Origin(spins=site.name))


def random_model(seed, n, share=0.5, site=SITES[0], is_whole=False):
    rng = np.random.default_rng(seed)
    edges = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < share]
    couplings, fields = rng.normal(size=len(edges)), rng.normal(size=n) * rng.integers(2)
    if is_whole:
        couplings, fields = np.round(couplings), np.round(fields)
    return model_of(n, edges, couplings, fields, site, constant=rng.integers(3))


@st.composite
def small_models(draw):
    site = draw(st.sampled_from(SITES))
    n = draw(st.integers(1, int(np.log(2**14) / np.log(site.n_states))))
    share = draw(st.sampled_from([0.1, 0.3, 0.6, 1]))
    return random_model(draw(st.integers(0, 2**16)), n, share, site, draw(st.booleans()))


class Listed:
    def __init__(self, graph, temperature, field=0.0, coupling=1.0):
        site, n, q = graph.site, graph.n_nodes, graph.site.n_states
        self.graph, self.temperature = graph, temperature
        self.states = np.array(np.unravel_index(np.arange(q**n), (q,) * n)).T
        s = site.values[self.states].astype(np.longdouble)
        first, second = s[:, graph.edges[:, 0]], s[:, graph.edges[:, 1]]
        single, bonds = (s == 0, first == second) if site.is_potts else (s, first * second)
        self.zeeman = single.sum(axis=1)
        self.energy = -coupling * (bonds @ graph.couplings + single @ graph.fields - graph.constant)
        self.energy += site.anisotropy * (s**2).sum(axis=1) - field * self.zeeman
        self.ln_weight = (-(self.energy - self.energy.min()) / temperature).astype(float)
        self.p = np.exp(self.ln_weight - logsumexp(self.ln_weight))
        self.spins = ((q * single - 1) / (q - 1) if site.is_potts else s).astype(float)

    def variance(self, values):
        values = values - values[self.p.argmax()]
        return float(self.p @ (values - self.p @ values) ** 2)

    def thermodynamics(self):
        site, n, t, p = self.graph.site, self.graph.n_nodes, self.temperature, self.p
        m = self.spins.mean(axis=1)
        size = np.abs(m)
        if site.is_potts:
            q = site.n_states
            size = (q * np.max([(self.states == a).mean(axis=1) for a in range(q)], 0) - 1) / (
                q - 1
            )
        ln_z = float(logsumexp(self.ln_weight) - self.energy.min() / t)
        with np.errstate(invalid="ignore"):
            found = {
                "ln_z": ln_z,
                "free_energy": -t * ln_z / n,
                "internal_energy": float(p @ self.energy / n),
                "entropy": (logsumexp(self.ln_weight) - p @ self.ln_weight) / n,
                "heat_capacity": self.variance(self.energy) / t**2 / n,
                "magnetization": p @ m,
                "abs_magnetization": p @ size,
                "susceptibility": n * self.variance(m) / t,
                "abs_susceptibility": n * self.variance(size) / t,
                "binder": 1 - p @ size**4 / (3 * (p @ size**2) ** 2),
            }
        is_spin = site.name.startswith("spin")
        return found | ({"quadrupole": p @ (self.spins**2).mean(axis=1)} if is_spin else {})

    def correlation(self):
        q = self.graph.site.n_states
        if not self.graph.site.is_potts:
            return self.spins.T * self.p @ self.spins
        alike = sum((self.states == a).T * self.p @ (self.states == a) for a in range(q))
        return (q * alike - 1) / (q - 1)
