"""Disorder samples that share a store, and the average that they work towards."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.studies import average, batches, collect, members, open_study, stacking
from jdos_dask.studies.sampling import Samples, SamplesTuning
from jdos_dask.studies.sufficiency import Average
from tests.cluster.processes import jdos, wait_for

RING, GLASS = "ring:5,couplings=pm", "square:4x4,couplings=pm"
T = [0.8, 1.2, 2.0]
SAMPLED = {"method": "targeted", "temperature": T, "observe": "overlap", "seed": 1}
CLOCKS, METHODS = ["cpu_seconds"], ["targeted", "exact"]


@pytest.fixture
def batched(monkeypatch):
    """A few samples in a batch, which takes several segments."""
    monkeypatch.setattr(Samples, "tuning", SamplesTuning(fewest_batches=3, segment_seconds=0.05))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_each_sample_is_the_run_of_its_own_spec(batched, tmp_path, monkeypatch, is_lazy):
    if is_lazy:
        monkeypatch.setattr(stacking, "EAGER_BYTES", 0)
        monkeypatch.setattr(batches, "_HELD_BYTES", 0)
    specs = [f"{RING},seed=4", "random-regular:8,3"]
    study = jd.study(specs, samples=7, store=tmp_path / "s")
    assert (study.verdict, bool(study.ln_g.chunks)) == ("Converged: all 14 graphs.", is_lazy)
    assert len(list((tmp_path / "s").glob("*.zarr"))) == 2
    labels = [f"{RING},seed={n + 4}" for n in range(7)]
    labels += [f"random-regular:8,3,seed={n + 1}" for n in range(7)]
    found = members(study)
    assert list(found) == labels
    for label, member in found.items():
        alone = jd.estimate(label, progress=False)
        xr.testing.assert_equal(member, alone)
        assert member.attrs.keys() == alone.attrs.keys()
        assert member.graph_hash == alone.graph_hash


def test_a_lost_batch_is_named_and_computed_again(batched, tmp_path):
    whole = jd.study(RING, samples=9, store=tmp_path / "s")
    sorted((tmp_path / "s").glob("*/run/walkers/c.*"))[1].write_bytes(b"torn")
    with pytest.raises(jd.RunError, match="damaged"):
        open_study(tmp_path / "s")
    xr.testing.assert_equal(jd.study(store=tmp_path / "s").ln_g.variable, whole.ln_g.variable)
    sorted((tmp_path / "s").glob("*/run/walkers/c.*"))[1].unlink()
    assert "no result yet: 3 of 9 graphs" in open_study(tmp_path / "s").verdict
    assert jd.study(store=tmp_path / "s").converged


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"samples": 3}, "it has 4 samples"),
        ({"method": "band"}, "method exact, not band"),
        ({"sign": "plus"}, "holds another run"),
        ({"graphs": [RING, f"{RING},seed=4"]}, "given twice"),
    ],
)
def test_another_study_of_samples_is_refused(tmp_path, changes, reason):
    asked = {"graphs": RING, "samples": 4, "store": tmp_path / "s"}
    jd.study(**asked)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(jd.InputError, match=reason):
        jd.study(**asked | changes)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_approximation_s_samples_end_and_are_not_called_converged():
    study = jd.study(RING, samples=2, method="mean-field")
    assert (study.sizes["graph"], study.converged) == (2, 0)


def sums_of(values, error, gaps=0.0):
    values = np.reshape(values, (-1, 1, 1))
    gaps = np.broadcast_to(np.reshape(gaps, (-1, 1, 1)), values.shape)
    return np.sum([values**0, values, values**2, 0 * values + error**2, gaps, gaps**2], axis=1)


def test_the_goal_is_a_third_of_the_spread_or_a_single_run_s_error():
    values = 1 + 0.3 * stats.zscore(np.arange(25.0), ddof=1)
    loose = Average(sums_of(values, 0.18))
    assert (loose.ratio, loose.lack) == pytest.approx((0.75, 2.25**2))
    assert Average(sums_of(values, 0.09)).lack < 1
    assert Average(sums_of(np.ones(25), 0.02)).lack == pytest.approx(4)
    # The square of the relative error, 0.008, is a bias that so many samples would show.
    assert Average(sums_of(np.tile(values, 4000), 0.09)).lack > 20


def test_a_lag_that_no_sample_shows_is_seen_in_all():
    values, noise = np.random.default_rng(0).normal(1, [[0.1], [0.03]], (2, 2000))
    assert not Average(sums_of(values, 0.03, noise - 1)).starts_differ
    assert Average(sums_of(values, 0.03, noise - 1 + 0.005)).starts_differ


def enumerated(label):
    """U/N, C/N, ⟨q²⟩ and ⟨q⁴⟩ of a sample, over T."""
    graph = jd.load_graph(label)
    n, (a, b) = graph.n_nodes, graph.edges.T
    spins = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(np.int8)
    energy, t = -(spins[:, a] * spins[:, b]) @ graph.couplings, np.array(T)
    p = np.exp(-(energy - energy.min()) / t[:, None])
    p /= p.sum(axis=1, keepdims=True)
    mean, waves = p @ energy, np.fft.fftn(p.reshape(-1, *[2] * n), axes=range(1, n + 1))
    differences = np.fft.ifftn(waves**2, axes=range(1, n + 1)).real.reshape(len(t), -1)
    q = spins.mean(axis=1)
    return mean / n, (p @ energy**2 - mean**2) / t**2 / n, differences @ q**2, differences @ q**4


@pytest.mark.slow
def test_the_average_is_right_and_its_sampling_error_is_true_and_small():
    study = jd.study(GLASS, samples=100, **SAMPLED)
    assert study.converged
    assert study.run_converged.all()
    found = collect(
        study, lambda it: jd.thermodynamics(it).merge(jd.thermo.local(it), compat="override")
    )
    names = "internal_energy", "heat_capacity", "overlap_squared", "overlap_fourth"
    exact = np.swapaxes([enumerated(label) for label in study.graph.values], 0, 1)
    for name, truth in zip(names, exact, strict=True):
        misses, errors = found[name].values[..., 0] - truth, found[f"{name}_error"].values[..., 0]
        claimed = np.sqrt(np.mean(errors**2, axis=0))
        assert (abs(misses.mean(axis=0)) < 3.5 * claimed / 10).all(), name
        assert 0.75 < np.sqrt(np.mean((misses / claimed) ** 2)) < 1.3, name
        assert (claimed < truth.std(axis=0) / 3).all(), name
    binder = 1 - exact[3].mean(axis=0) / exact[2].mean(axis=0) ** 2 / 3
    sampling = np.hypot.reduce(found.overlap_binder_error.values[..., 0]) / 100
    assert (abs(average(found).overlap_binder.squeeze() - binder) < 3.5 * sampling).all()


@pytest.mark.slow
def test_a_study_of_samples_has_the_same_bits_however_it_is_run(batched, tmp_path, client):
    rough = jd.study(GLASS, samples=6, store=tmp_path / "s", client=client, **SAMPLED)
    tolerance = 0.8 * np.hypot.reduce(rough.rms_error.values) / 6
    resumed = jd.study(store=tmp_path / "s", tolerance=tolerance)
    assert np.hypot.reduce(resumed.rms_error.values) / 6 <= tolerance < resumed.rms_error.max()
    through = jd.study(GLASS, samples=6, tolerance=tolerance, **SAMPLED)
    xr.testing.assert_equal(resumed.drop_vars(CLOCKS), through.drop_vars(CLOCKS))


@pytest.mark.slow
def test_samples_that_fail_their_checks_are_named_and_end_the_study(monkeypatch):
    monkeypatch.setattr(Samples, "tuning", SamplesTuning(patience=1, round_growth=1.5))
    monkeypatch.setattr("jdos_dask.ising.targeted.mixing.TRUSTED_SAMPLES", 10**9)
    monkeypatch.setattr("jdos_dask.engine.verdict._PATIENT_WORK", 4)
    monkeypatch.setattr("jdos_dask.engine.verdict._STALL_WORK", 2)
    study = jd.study(GLASS, samples=2, **SAMPLED)
    assert not study.converged
    assert f"Unconverged: 2 of 2 graphs ({GLASS},seed=1; " in study.verdict
    assert average(collect(study, jd.thermodynamics)).flagged.all()


@pytest.mark.slow
@pytest.mark.parametrize("spins", ["potts-3", "spin-1"])
def test_sampled_sites_with_more_states_agree_with_exact_ones(spins):
    asked = {"samples": 4, "spins": spins, "temperature": T, "seed": 1}
    studies = (jd.study("square:3x3,couplings=gaussian", method=it, **asked) for it in METHODS)
    found, true = (collect(study, jd.thermodynamics).compute() for study in studies)
    for name in "heat_capacity", "abs_magnetization":
        ratio = np.linalg.norm(found[name] - true[name]) / np.linalg.norm(found[f"{name}_error"])
        assert 0.3 < ratio < 2.5, name


@pytest.mark.slow
def test_a_time_budget_gives_the_first_samples_and_names_the_rest():
    jd.estimate(GLASS, tolerance=1, **SAMPLED)  # to compile
    study = jd.study(GLASS, samples=400, time=4, workers=1, **SAMPLED)
    assert study.graph.values[0] == f"{GLASS},seed=1"
    assert f"no result yet: {400 - study.sizes['graph']} of 400 graphs" in study.verdict


@pytest.mark.slow
def test_ctrl_c_leaves_samples_that_can_be_read_and_go_on(tmp_path, capsys):
    folder, log = tmp_path / "study", tmp_path / "log"
    flags = ["--samples", "24", "--method", "targeted", "--temperature", "1,2", "--workers", "1"]
    with jdos("study", GLASS, *flags, "-o", folder, log=log) as process:
        wait_for(lambda: len(list(folder.glob("*/run/walkers/c.*"))) > 1)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert "Left out, with no result yet" in open_study(folder).verdict
    assert main(["study", str(folder)]) == 0
    assert "over 24 samples" in capsys.readouterr().out
    assert main(["status", str(folder), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["graphs"][0]["levels"] == 24


@pytest.mark.slow
def test_a_released_study_of_samples_gains_more_as_it_began(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/0.2.0/targeted-study.zip", tmp_path)
    before = open_study(folder := tmp_path / "store")
    asked = {"temperature": "1:3:3", "tolerance": 0.2, "method": "targeted"}
    after = jd.study("square:3x3,couplings=pm", samples=3, store=folder, **asked)
    assert after.run_seed.values[:2].tolist() == before.run_seed.values.tolist()
    assert len(list(folder.glob("*.zarr"))) == 3
