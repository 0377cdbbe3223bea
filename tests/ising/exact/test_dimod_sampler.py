import unittest

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

import jdos_dask as jd
from jdos_dask.api.sampler import Sampler

dimod = pytest.importorskip("dimod")
pytest.importorskip("dimod.testing")


@dimod.testing.load_sampler_bqm_tests(Sampler)
class TestDimodsOwnChecks(unittest.TestCase):
    def test_interface(self):
        dimod.testing.assert_sampler_api(Sampler())


@pytest.fixture(params=["SPIN", "BINARY"])
def bqm(request):
    labels = ["b", 3, ("x", 1), 0, frozenset([2])]
    model = dimod.generators.gnp_random_bqm(labels, 0.8, request.param, random_state=1)
    model.offset = 2.5
    return model


def test_it_draws_from_the_boltzmann_distribution(bqm):
    found = Sampler().sample(bqm, temperature=2, num_reads=5000, seed=1)
    every = dimod.ExactSolver().sample(bqm).record.energy
    assert found.info["ln_z"] == pytest.approx(logsumexp(-every / 2), abs=1e-12)
    counts = np.isclose(found.record.energy[:, None], every, rtol=0, atol=1e-12).sum(axis=0)
    assert chisquare(counts, 5000 * np.exp(-every / 2 - found.info["ln_z"])).pvalue > 0.01
    assert found == Sampler().sample(bqm, temperature=2, num_reads=5000, seed=1)


def test_at_zero_temperature_it_draws_evenly_from_the_ground_states():
    triangle = dimod.BQM({}, {"ab": 0.1 + 0.2, "bc": 0.3, "ac": 0.3}, 0, "SPIN")
    found = Sampler().sample(triangle, temperature=0, num_reads=600, seed=1).aggregate()
    assert found.info["proven"]
    np.testing.assert_allclose(found.record.energy, [-0.3] * 6)
    assert chisquare(found.record.num_occurrences).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0, 1])
def test_the_targeted_method_gives_as_many_reads(bqm, temperature):
    found = Sampler().sample(bqm, temperature=temperature, num_reads=30, seed=1, method="targeted")
    assert (len(found), found.info["method"]) == (30, "targeted")
    if not temperature:
        np.testing.assert_allclose(
            found.record.energy, dimod.ExactSolver().sample(bqm).first.energy
        )


def test_it_works_under_composites(bqm):
    stack = dimod.TruncateComposite(dimod.TrackingComposite(Sampler()), 3)
    found = stack.sample(bqm, temperature=0, num_reads=10)
    np.testing.assert_allclose(
        found.record.energy, [dimod.ExactSolver().sample(bqm).first.energy] * 3
    )
    cubic = dimod.HigherOrderComposite(Sampler()).sample_hising(
        {0: 1}, {(0, 1, 2): -2}, temperature=0
    )
    assert cubic.first.energy == -3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"temperature": -1}, "below 0"),
        ({"num_reads": 0}, "num_reads"),
        ({"method": "band"}, "auto"),
    ],
)
def test_bad_options_are_refused(bqm, options, cause):
    with pytest.raises(jd.InputError, match=cause):
        Sampler().sample(bqm, **options)
