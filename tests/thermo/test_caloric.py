"""Real units and the magnetocaloric effect, against rings' transfer matrices."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.constants import gas_constant, physical_constants
from scipy.integrate import quad
from scipy.optimize import brentq

import jdos_dask as jd
from tests.thermo import models

KELVIN_PER_TESLA = physical_constants["Bohr magneton in K/T"][0]
N, J = 8, 0.3


def entropy(temperature, field, spin=3.5):
    """Per spin, for a field in tesla and g = 2. The derivative is by a complex step."""
    s = np.arange(-spin, spin + 1)
    gain = J * np.outer(s, s) + 2 * KELVIN_PER_TESLA * field * s
    t = temperature + 1e-20j
    matrix = np.exp((gain - gain.max()) / t)
    return (t * np.log(np.linalg.matrix_power(matrix, N).trace())).imag / 1e-20 / N


def adiabat(start, before, after, lattice=lambda _: 0):
    def excess(t):
        return (
            entropy(t, after) - entropy(start, before) + quad(lambda x: lattice(x) / x, start, t)[0]
        )

    return brentq(excess, 0.2, 1000, xtol=1e-12) - start


def debye(t):
    return (
        9 * (t / 80) ** 3 * quad(lambda x: x**4 / (2 * np.sinh(x / 2)) ** 2, 0, min(80 / t, 99))[0]
    )


@pytest.fixture(scope="module")
def ring():
    model = jd.load_graph(f"ring:{N}", spins="spin-7/2", moment=2)
    grid = {"temperature": [3, 6, 20], "field": [0, 1, 5]}
    return jd.estimate(model, **grid, coupling=J, method="exact", progress=False)


def test_the_entropy_change_is_per_spin_and_per_mole(ring):
    found = jd.thermo.entropy_change(ring)
    exact = [[entropy(t, b) - entropy(t, 0) for b in (0, 1, 5)] for t in (3, 6, 20)]
    np.testing.assert_allclose(found.entropy_change, exact, atol=1e-8)
    np.testing.assert_allclose(found.molar_entropy_change / gas_constant, exact, atol=1e-8)
    units = {name: x.attrs["units"] for name, x in found.variables.items()}
    expected = {"temperature": "K", "field": "T", "molar_entropy_change_error": "J/(mol K)"}
    assert expected.items() <= units.items()


@pytest.mark.parametrize(
    ("before", "after", "options", "lattice"),
    [
        (0, 5, {}, lambda _: 0),
        (5, 2, {}, lambda _: 0),
        (0, 5, {"debye_temperature": 80, "atoms": 3}, lambda t: 3 * debye(t)),
        (0, 1, {"lattice_heat_capacity": 0.5}, lambda _: 0.5),
        (0, 1, {"lattice_heat_capacity": lambda t: 1e-3 * t**3}, lambda t: 1e-3 * t**3),
    ],
)
def test_the_temperature_change_keeps_the_entropy(ring, before, after, options, lattice):
    found = jd.thermo.temperature_change(ring, field=after, initial_field=before, **options)
    exact = [adiabat(t, before, after, lattice) for t in (3, 6, 20)]
    np.testing.assert_allclose(found.temperature_change[:, 0], exact, rtol=1e-7)
    assert not found.temperature_change_error.any()


def test_no_temperature_is_given_where_none_has_the_entropy(caplog):
    found = jd.thermo.temperature_change(
        models.exact_ring(6), temperature=[0.5, 9], initial_field=3
    )
    assert np.isnan(found.temperature_change[0, 0])  # it is below that of the two ground states
    assert found.temperature_change[1, 0] < 0
    assert "1 of 2 changes are NaN" in caplog.text
    assert not found.flagged.any()


def test_the_error_is_the_jackknife_s():
    result = models.noisy(models.ring(12), models.ring_table(12), seed=1)
    grid = {"temperature": [1.5, 3], "field": 1}
    found = jd.thermo.temperature_change(result, **grid)
    each = [jd.thermo.temperature_change(models.left_out(result, r), **grid) for r in range(8)]
    spread = np.sqrt(7) * np.std([x.temperature_change for x in each], axis=0)
    np.testing.assert_allclose(found.temperature_change_error, spread, rtol=0.02)


def test_tesla_only_rescales_the_field_of_a_whole_table():
    plain = jd.estimate("square:3x4", progress=False)
    real = jd.estimate(jd.load_graph("square:3x4", moment=3), progress=False)
    unit, point = 3 * KELVIN_PER_TESLA, {"temperature": 1, "coupling": -1}
    for analysis, name in (
        (jd.thermodynamics, "magnetization"),
        (jd.thermo.magnetization_distribution, "probability"),
        (jd.thermo.energy_distribution, "probability"),
        (jd.thermo.temperature_change, "temperature_change"),
    ):
        found, expected = analysis(real, field=1 / unit, **point), analysis(plain, field=1, **point)
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-12)
        assert "units" not in expected[name].attrs
    peaks = [jd.thermo.ridge(x, "susceptibility", **point, along="field") for x in (real, plain)]
    assert peaks[0].field.item() * unit == pytest.approx(peaks[1].field.item(), rel=1e-5)
    assert peaks[0].height.units == "1/K"
    assert jd.thermo.ground_state(real, field=1).energy.item() == pytest.approx(-2 - unit)


def test_plots_name_the_units(ring):
    ax = jd.plot(ring, "entropy-change", temperature="3:9:9")
    pyplot.close(ax.figure)
    assert ax.get_xlabel() == "temperature T (K)"
    assert ax.get_ylabel() == "entropy change ΔS (J/(mol K))"
    assert [line.get_label() for line in ax.lines] == ["B = 1 T", "B = 5 T"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atoms": 3}, "needs debye_temperature"),
        ({"debye_temperature": 0}, "above zero"),
        ({"lattice_heat_capacity": -1}, "zero or more"),
    ],
)
def test_a_lattice_that_cannot_be_is_refused(ring, options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.thermo.temperature_change(ring, **options)


@pytest.mark.slow
def test_a_sampled_ring_in_tesla_agrees_and_stays_within_its_range():
    model, grid = jd.load_graph("ring:60", moment=2), {"temperature": "1.5:6:10", "field": [0, 0.5]}
    sampled, exact = (
        jd.thermo.temperature_change(jd.estimate(model, **grid, method=x, seed=1, progress=False))
        for x in ("targeted", "exact")
    )
    inside = (exact.temperature + exact.temperature_change <= 6).values
    np.testing.assert_array_equal(np.isfinite(sampled.temperature_change), inside)
    off = (sampled.temperature_change - exact.temperature_change) / sampled.temperature_change_error
    assert abs(off).max() < 4
    assert sampled.temperature_change_error.max() < 0.03
