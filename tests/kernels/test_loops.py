import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

import jdos_dask as jd
from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels.canonical import RATE_PER_BETA, Bonds
from jdos_dask.kernels.loops import turn_loops


@pytest.mark.parametrize(
    ("spec", "level"),
    [("pyrochlore:1", 0), ("pyrochlore:1,fields=gaussian", 0), ("triangular:3x4,fields=pm", 1)],
)
def test_loops_keep_the_boltzmann_weights_at_one_energy_of_the_bonds(spec, level):
    graph, rng = jd.load_graph(spec), np.random.default_rng(0)
    model, n = Model(graph, -0.3, 0.1, np.arange(graph.n_nodes), 1.0), graph.n_nodes
    states = (1 - 2 * (np.arange(2**n) >> np.arange(n)[:, None] & 1)).astype(np.int8)
    energies = states[graph.edges].prod(axis=1).sum(axis=0)
    (codes,) = np.nonzero(energies == np.unique(energies)[level])
    chances = softmax(0.7 * model.fields @ states[:, codes])
    before = rng.choice(codes, 100_000, p=chances)
    chains = np.ascontiguousarray(states[:, before])
    rates = np.full((1, len(before)), 0.7 * RATE_PER_BETA, np.float32)
    turn_loops(Bonds(*model.rows), chains, rates, 20, np.uint64(1))
    after = 2 ** np.arange(n) @ (chains < 0)
    assert (after != before).mean() > 0.5
    assert chisquare(np.bincount(after, minlength=2**n)[codes], len(after) * chances).pvalue > 1e-3


@pytest.mark.slow
def test_spin_ice_converges_to_its_residual_entropy():
    options = {"temperature": [0.15, 1], "coupling": -1, "seed": 1, "progress": False, "workers": 1}
    result = jd.estimate("pyrochlore:3", method="targeted", **options)
    assert result.converged
    # Nagle's series gives 0.2050, and a periodic block has about 2/N more.
    entropy = jd.thermodynamics(result).entropy.sel(temperature=0.15).item()
    assert entropy == pytest.approx(0.2050 + 2 / 432, abs=0.001)
