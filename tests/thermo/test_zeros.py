"""Lee-Yang and Fisher zeros, against closed forms and the roots of small polynomials."""

import numpy as np
import pytest

import jdos_dask as jd
from tests.thermo import models


def places(zeros):
    return zeros["real"].values + 1j * zeros["imag"].values


def deviations(found, exact):
    gaps = places(found) - places(exact)[: found.sizes["zero"]]
    return np.r_[gaps.real / (found.real_error + 1e-12), gaps.imag / found.imag_error]


@pytest.fixture(scope="module")
def square():
    return jd.estimate("square:6x6", method="exact", progress=False)


@pytest.mark.parametrize(("n", "temperature"), [(7, 3.0), (40, 0.8), (250, 0.5)])
def test_a_ring_has_all_of_lee_and_yang_s_zeros(n, temperature):
    found = jd.thermo.zeros(models.exact_ring(n), temperature=temperature)
    waves = np.pi * np.arange(1, n + 1, 2) / (2 * n)
    angles = np.arccos(np.sqrt(-np.expm1(-4 / temperature)) * np.cos(waves))
    np.testing.assert_allclose(places(found), 1j * temperature * angles, atol=1e-9)
    assert not found.imag_error.any()


@pytest.mark.parametrize(("field", "step"), [(0, 4), (0.5, 1)])
def test_fisher_zeros_are_the_roots_of_the_polynomial(field, step):
    bonds, moment = models.states(graph := models.torus(3))
    gain = np.rint((bonds + field * moment - (bonds + field * moment).min()) / step).astype(int)
    roots = np.log(np.roots(np.bincount(gain)[::-1]) + 0j) / step
    roots = roots[(roots.imag > 0) & (roots.real > 0.01)]  # on the axis, a root is multiple
    found = jd.thermo.zeros(models.exact(graph), field=field)
    found = found.isel(zero=found["real"] > 0.01)
    np.testing.assert_allclose(np.sort(places(found).round(8)), np.sort(roots.round(8)), atol=1e-7)
    assert (np.diff(found["imag"]) > -1e-9).all()


def test_zeros_at_a_field_that_fits_no_polynomial_make_z_vanish():
    graph, field = models.torus(4), np.pi / 30
    bonds, moment = models.states(graph)
    found = places(jd.thermo.zeros(models.exact(graph), field=field))
    terms = np.exp(found[:, None] * (bonds + field * moment))
    assert len(found) >= 2
    assert (abs(terms.sum(axis=1)) < 1e-11 * abs(terms).sum(axis=1)).all()


def test_an_antiferromagnet_s_zeros_leave_the_circle_and_follow_the_moment():
    model = jd.load_graph("ring:6", spins="spin-1", moment=2)
    result = jd.estimate(model, temperature=1, coupling=-1, method="exact", progress=False)
    found = jd.thermo.zeros(result, temperature=1)
    s = np.arange(-1, 2)
    for h in places(found) * model.site.field_unit:
        matrix = np.exp(-np.outer(s, s) + h * s)
        z, size = (np.linalg.matrix_power(m, 6).trace() for m in (matrix, abs(matrix)))
        assert abs(z) < 1e-10 * size
    assert found.sizes["zero"] >= 6
    assert abs(found["real"]).max() > 0.5
    assert (found["real"].units, found.temperature.units) == ("T", "K")


@pytest.mark.parametrize("point", [{"field": 0}, {"temperature": 4}])
def test_noise_adds_no_zeros_and_their_errors_are_fair(square, point):
    exact, graph, off = jd.thermo.zeros(square, **point), models.torus(6), []
    for seed in range(12):
        found = jd.thermo.zeros(models.noisy(graph, square.ln_g.values, seed=seed), **point)
        assert 0 < found.sizes["zero"] < exact.sizes["zero"]
        off.extend(deviations(found, exact)[-found.sizes["zero"] :])
    assert 0.6 < np.sqrt(np.mean(np.square(off))) < 1.8


@pytest.mark.slow
def test_the_exact_and_the_sampled_8x8_lattice():
    exact = jd.estimate("square:8x8", method="exact", progress=False)
    for temperature in 1, 2.269, 4:
        found = jd.thermo.zeros(exact, temperature=temperature)
        assert found.sizes["zero"] == 32
        assert abs(abs(np.exp(2 * places(found) / temperature)) - 1).max() < 1e-8
    fisher = jd.thermo.zeros(exact, field=0)
    assert places(fisher)[0] == pytest.approx(0.40990 + 0.10215j, abs=1e-5)
    for options in {"method": "band"}, {"method": "targeted", "temperature": "2:3:5"}:
        found = jd.thermo.zeros(jd.estimate("square:8x8", **options, seed=1, progress=False))
        assert abs(deviations(found, fisher)).max() < 4
        assert found.imag_error[0] < 0.002


def test_both_kinds_at_once_are_refused(square):
    with pytest.raises(jd.InputError, match="not both"):
        jd.thermo.zeros(square, temperature=2, field=0)
