"""Finite-size scaling, on made-up power laws and on lattices whose exponents are known."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jdos_dask as jd
from jdos_dask.thermo.power_laws import Series, fit
from tests.thermo import models
from tests.thermo.test_energies import two_phases

SQUARE = {"critical_temperature": 2.269185, "nu": 1, "beta_over_nu": 1 / 8, "gamma_over_nu": 7 / 4}


@pytest.fixture(scope="module")
def study():
    return jd.study([f"square:{n}x{n}" for n in (4, 5, 6)], method="exact", progress=False)


def assert_square(found, most_errors):
    for (name, exact), most in zip(SQUARE.items(), most_errors, strict=True):
        assert abs(found[name] - exact) < 2.4 * found[f"{name}_error"] < 2.4 * most, name


@pytest.mark.parametrize(("correction", "widest"), [(0, 0.02), (0.3, 0.03)])
def test_the_error_covers_corrections_that_a_straight_line_would_miss(correction, widest):
    lengths, rng, off, errors = np.array([8, 16, 32, 64.0]), np.random.default_rng(1), [], []

    def series(values, slopes):
        replicas = values[:, None] + rng.normal(0, 0.002, (4, 8))
        mean = replicas.mean(axis=1, keepdims=True)
        return list(map(Series, np.hstack([mean, (8 * mean - replicas) / 7]), slopes))

    for _ in range(20):
        ratio = series(0.4 + 1e-4 * lengths, lengths)
        square = series(2 * np.log(lengths) + correction / lengths - 3e-4 * lengths, -3 * lengths)
        found = fit(lengths, ratio, square, 0.8)
        off.append((found.value - 2) / found.error)
        errors.append(found.error)
    assert np.mean(np.abs(off) < 2.36) >= 0.9
    assert np.median(errors) < widest


def test_exact_tables_have_only_the_drift_for_an_error(study):
    found = jd.thermo.scaling(study)
    assert_square(found, (0.03, 0.1, 0.06, 0.1))
    assert found.nu_drift.item() == pytest.approx(found.nu_error.item(), rel=1e-3)
    assert found["size"].values.tolist() == [4, 5, 6]
    assert not found.flagged
    doubled = jd.thermo.scaling(list(jd.studies.members(study).values())[::-1], coupling=2)
    assert doubled.critical_temperature.item() == pytest.approx(
        2 * found.critical_temperature.item()
    )
    in_n = jd.thermo.scaling(study, dimension=1)
    assert abs(in_n.nu - 2) < 2 * in_n.nu_error


def test_the_curves_fall_on_one_only_with_the_right_exponents(study):
    def spread(found):
        ax = jd.plots.collapse(found, "abs_magnetization", ax=Figure().subplots())
        assert [line.get_label() for line in ax.lines] == ["L = 4", "L = 5", "L = 6"]
        curves = [np.interp([-0.5, 0, 0.5], *line.get_data()) for line in ax.lines]
        return np.ptp(curves, axis=0).max()

    found = jd.thermo.scaling(study)
    assert spread(study) == spread(found) < 0.02
    assert spread(found.assign(nu=3)) > 2 * spread(found)


def test_exact_results_at_points_give_what_their_tables_give(study):
    grid = {"temperature": "2:2.5:3", "method": "exact", "observe": "nodes", "progress": False}
    results = [jd.estimate(f"square:{n}x{n}", **grid) for n in (4, 5, 6)]
    found, expected = jd.thermo.scaling(results), jd.thermo.scaling(study)
    for name in SQUARE:
        assert found[name].item() == pytest.approx(expected[name].item(), rel=1e-4)
    assert found.abs_magnetization.chunks, "|m| is dear, and must wait until it is drawn"
    assert jd.thermo.local(results[0], jackknife=True).node_magnetization_jackknife.shape[0] == 1


def test_what_has_no_exponents_says_why(study):
    results = list(jd.studies.members(study).values())
    plain = [x.drop_attrs() for x in results]
    first_order = [models.exact(models.ring(n), two_phases(n / 4, n)) for n in (160, 200, 240)]
    for given, options, message in (
        (results[:2], {}, "at least three sizes"),
        (results[0], {}, "at least three sizes"),
        (results + results[:1], {}, "one of each"),
        (study, {"coupling": 0}, "do not cross"),
        ([models.exact_ring(n) for n in (8, 16, 32)], {"dimension": 1}, "do not cross"),
        (plain, {}, "only a lattice knows"),
        (first_order, {"dimension": 1}, "first-order"),
        ("sizes", {}, "expected a result"),
    ):
        with pytest.raises(jd.InputError, match=message):
            jd.thermo.scaling(given, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "most_errors"),
    [
        ({"temperature": "2.24:2.3:3"}, (0.004, 0.04, 0.01, 0.02)),
        (
            {"temperature": "2.2:2.34:5", "coupling": -1, "order": "staggered"},
            (0.02, 0.2, 0.1, 0.2),
        ),
    ],
)
def test_sampled_square_lattices_give_onsager_s_exponents(options, most_errors):
    sizes = [f"square:{n}x{n}" for n in (8, 16, 32)]
    study = jd.study(sizes, **options, method="targeted", tolerance=0.02, seed=1, progress=False)
    assert_square(jd.thermo.scaling(study), most_errors)
