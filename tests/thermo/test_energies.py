"""The energy's distribution, two phases' coexistence, and averages at fixed concentration."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp, softmax

import jdos_dask as jd
from jdos_dask.thermo.energies import _Levels
from jdos_dask.thermo.result import Spectrum
from tests.thermo import models

GAS = {(i, (i + 1) % 10): -1.0 for i in range(10)} | {(0, 5): 0.7, (2, 2): 0.3}


def two_phases(separation, n=200):
    """A mock table whose P(k) at T = 2 is two Gaussians of width 8, with the weights 3 and 1."""
    k = np.arange(n + 1)
    peaks = [
        np.log(w) - (k - 100 + side * separation / 2) ** 2 / 128 for w, side in ((3, 1), (1, -1))
    ]
    ln_g = np.full((n + 1, n + 1), -np.inf)
    ln_g[n // 2] = np.logaddexp(*peaks) + k
    return ln_g


def test_each_energy_has_its_probability():
    bonds, moment = models.states(graph := models.torus(3))
    found = jd.thermo.energy_distribution(models.exact(graph), temperature=[1, 3], field=[0, 0.3])
    for t, h in itertools.product([1, 3], [0, 0.3]):
        energy = -bonds - h * moment
        expected = np.isclose(found.energy.values[:, None], energy / 9) @ softmax(-energy / t)
        np.testing.assert_allclose(
            found.probability.sel(temperature=t, field=h), expected, atol=1e-14
        )


def test_a_potts_model_has_a_distribution_and_a_fixed_magnetisation():
    model = jd.load_graph("ring:5", spins="potts-3")
    result = jd.estimate(model, temperature=0.7, field=0.5, method="exact", progress=False)
    states = np.array(list(itertools.product(range(3), repeat=5)))
    bonds, count = (states == np.roll(states, 1, 1)).sum(axis=1), (states == 0).sum(axis=1)
    energy, found = -bonds - 0.5 * count, jd.thermo.energy_distribution(result).squeeze()
    expected = np.isclose(found.energy.values[:, None], energy / 5) @ softmax(-energy / 0.7)
    np.testing.assert_allclose(found.probability, expected, atol=1e-13)
    fixed = jd.thermo.fixed_magnetization(result).squeeze()
    np.testing.assert_allclose(fixed.m, (3 * np.arange(6) / 5 - 1) / 2, atol=1e-15)
    free = [-0.7 * logsumexp(bonds[count == n] / 0.7) / 5 for n in range(6)]
    np.testing.assert_allclose(fixed.free_energy, free)


def test_cells_leave_no_ripple_and_do_not_widen_a_peak():
    centres = np.arange(-30, 31) / 3
    energy = np.ravel([centres - 1 / 3 / 12**0.5, centres + 1 / 3 / 12**0.5])
    levels = _Levels(Spectrum(energy[None], energy[None] - energy**2 / 2, 1 / 3))
    axis = np.linspace(-9, 9, 901)
    p, exact = levels.smoothed(1, axis, levels.shape(1).width)[0], softmax(-(axis**2) / 2)
    assert abs(p / p.sum() / exact - 1)[abs(axis) < 2].max() < 0.006


def test_two_peaks_give_their_temperature_latent_heat_and_barrier():
    result = models.exact(models.ring(200), two_phases(60))
    found = jd.thermo.coexistence(result, ratio=3)
    assert found.temperature.item() == pytest.approx(2, abs=1e-5)
    assert found.latent_heat.item() == pytest.approx(2 * 60 / 200, abs=1e-4)
    assert found.barrier.item() == pytest.approx(30**2 / 128 - np.log(2), abs=0.03)
    equal = jd.thermo.coexistence(result).temperature.item()
    assert 1 / equal == pytest.approx(1 / 2 - np.log(3) / 120, abs=1e-5)


def test_the_errors_of_coexistence_are_fair():
    graph, ln_g = models.ring(200), two_phases(40)
    exact = jd.thermo.coexistence(models.exact(graph, ln_g))
    runs = [jd.thermo.coexistence(models.noisy(graph, ln_g, seed=n, noise=0.05)) for n in range(16)]
    found = xr.concat(runs, "seed")
    for name in "temperature", "latent_heat", "barrier":
        assert (
            0.6 < (((found[name] - exact[name]) / found[f"{name}_error"]) ** 2).mean() ** 0.5 < 1.8
        )


def test_one_peak_is_no_coexistence():
    noise = models.noisy(models.ring(200), two_phases(0), seed=1, noise=0.3)
    for result in models.exact(models.torus(4)), models.exact_ring(30), noise:
        with pytest.raises(jd.InputError, match="has one peak"):
            jd.thermo.coexistence(result)


def test_a_lattice_gas_is_given_in_its_own_terms():
    model = jd.load_graph(GAS, spins="01", sign="plus")
    result = jd.estimate(model, temperature=0.6, method="exact", progress=False)
    x = np.array(list(itertools.product((0, 1), repeat=10)))
    energy, count = sum(w * x[:, i] * x[:, j] for (i, j), w in GAS.items()), x.sum(axis=1)
    for mu in -1.5, 0.4:
        found = jd.thermo.lattice_gas(result, chemical_potential=mu).squeeze()
        p = softmax(gain := (mu * count - energy) / 0.6)
        expected = {
            "concentration": p @ count,
            "compressibility": p @ (count - p @ count) ** 2 / 0.6,
            "pressure": 0.6 * logsumexp(gain),
            "internal_energy": p @ energy,
            "entropy": -p @ np.log(p),
        }
        assert {name: 10 * found[name].item() for name in expected} == pytest.approx(expected)
    fixed = jd.thermo.fixed_magnetization(result).swap_dims(m="concentration")
    mean = softmax(-energy[count == 3] / 0.6) @ energy[count == 3] / 10
    assert fixed.internal_energy.sel(concentration=0.3).item() == pytest.approx(mean)
    with pytest.raises(jd.InputError, match='spins="01"'):
        jd.thermo.lattice_gas(models.exact_ring(4), temperature=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [{"source": "square:6x6"}, {"source": "square:5x5", "spins": "01"}, {"source": "ring:700"}],
)
def test_a_targeted_run_agrees_with_the_exact_rows_and_energies(model):
    graph = jd.load_graph(model["source"], spins=model.get("spins"))
    grid = {
        "temperature": [2.5, 3],
        "field": [-1, -0.4, 0, 0.4] if model.get("spins") else [0, 0.1],
    }
    solved = jd.estimate(graph, **grid, method="exact", progress=False)
    # All rows of one run share the error of its ln Z, so one seed is a single draw.
    sampled = [
        jd.estimate(graph, **grid, method="targeted", seed=seed, progress=False)
        for seed in range(1, 7)
    ]
    exact = jd.thermo.fixed_magnetization(solved)
    rows = xr.concat(list(map(jd.thermo.fixed_magnetization, sampled)), "seed")
    assert (~rows.flagged).sum("m").min() > min(graph.n_nodes / 2, 150)
    for name in "free_energy", "internal_energy", "entropy", "heat_capacity":
        off = ((rows[name] - exact[name]) / (rows[f"{name}_error"] + 1e-6)).where(~rows.flagged)
        assert 0.6 < (off**2).mean() ** 0.5 < 1.8, name
    width = {"resolution": 0.5 / np.sqrt(graph.n_nodes) + 4 / graph.n_nodes, "field": 0}
    found, exact = (jd.thermo.energy_distribution(x, **width) for x in (sampled[0], solved))
    gap = found.density - exact.density.interp(energy=found.energy, method="cubic")
    assert abs(gap).max() < 0.02 * exact.density.max()
    assert abs(gap / found.density_error).where(found.density > 0.1 * found.density.max()).max() < 6
