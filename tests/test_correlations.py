"""What is measured on states, for every kind of site, against sums over all states."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import softmax

import jdos_dask as jd
from jdos_dask.observables import coordinates, measurement
from jdos_dask.observables.declaration import Means, Snapshots, estimated
from jdos_dask.stats import jackknife_error
from tests.ising.targeted.runs import solve

BRIEF = {"tuning": {"first_round_seconds": 0.01}, "tolerance": 0.05}
SITES = [{}, {"spins": "spin-3/2", "anisotropy": 0.7}, {"spins": "potts-3"}]
BETA, FIELD = 0.6, 0.3


def all_states(graph):
    site, (a, b) = graph.site, graph.edges.T
    states = np.array([*itertools.product(range(site.n_states), repeat=graph.n_nodes)], np.int8)
    energy = site.energy[states].sum(axis=1) - site.zeeman[states] @ (graph.fields + FIELD)
    energy -= site.pair[states[:, a], states[:, b]] @ graph.couplings
    return states, softmax(-BETA * energy)


def measured(name, graph, copies, amplitudes=None):
    """On states [copy, snapshot, node], which a sampler holds in an order of its own."""
    order = np.roll(np.arange(graph.n_nodes), 1)
    site_of, matrix = np.argsort(order), graph.coupling_matrix()[order][:, order]
    copies = (2 * copies - 1 if graph.site.is_ising else copies)[:, :, None, order]
    terms = np.array([BETA]), matrix, graph.fields[order] + FIELD, site_of[graph.edges]
    rest = None if amplitudes is None else amplitudes[order], graph.site, graph.lattice, site_of
    found = measurement(name).measure(Snapshots(copies, *terms, *rest)).mean(axis=0)[0]
    for axis in range({"nodes": 1, "pairs": 2}.get(name, 0)):
        found = found.take(site_of, axis)
    return found


@pytest.mark.parametrize("site", SITES)
def test_each_measurement_has_the_exact_mean(site):
    graph = jd.load_graph("honeycomb:2x1,open,couplings=gaussian,fields=gaussian", **site)
    (states, p), site = all_states(graph), graph.site
    pairs = np.einsum("s,sij->ij", p, site.correlation[states[:, :, None], states[:, None]])
    q = np.column_stack([x for _, x in coordinates(["structure"], graph).values()])
    phases = np.exp(1j * q @ graph.lattice.positions.T)
    wanted = {
        "nodes": p @ site.magnetization[states],
        "edges": pairs[tuple(graph.edges.T)],
        "pairs": pairs,
        "structure": np.einsum("qi,ij,qj->q", phases, pairs, phases.conj()).real / 4,
    }
    for name, exact in wanted.items():
        each = [measured(name, graph, state[None, None]) for state in states]
        np.testing.assert_allclose(np.tensordot(p, each, 1), exact, atol=1e-6, err_msg=name)
    from_pairs = measurement("structure").from_correlations(pairs[None], graph)
    np.testing.assert_allclose(from_pairs[0], wanted["structure"], atol=1e-12)


@pytest.mark.parametrize("site", SITES)
def test_overlaps_and_orders_are_sums_over_pairs(site):
    graph, rng = jd.load_graph("square:2x3", **site), np.random.default_rng(1)
    copies = rng.integers(graph.site.n_states, size=(2, 5, 6), dtype=np.int8)
    first, second = graph.site.correlation[copies[..., None], copies[..., None, :]]
    squared = (first * second).mean(axis=0)
    assert measured("overlap", graph, copies)[1] == pytest.approx(squared.mean())
    amplitudes = rng.normal(size=6)
    order = amplitudes @ first.mean(axis=0) @ amplitudes / 36
    assert measured("order", graph, copies[:1], amplitudes)[1] == pytest.approx(order)
    wanted = measurement("overlap_length").from_correlations(np.sqrt(squared + 0j), graph)
    np.testing.assert_allclose(measured("overlap_length", graph, copies), wanted, atol=1e-12)


def ring_structure(n, temperature, coupling, q):
    t, r = np.tanh(coupling / temperature), np.arange(n)
    return np.cos(np.multiply.outer(q, r)) @ ((t**r + t ** (n - r)) / (1 + t**n))


@pytest.mark.parametrize("coupling", [1, -1])
def test_a_ring_matches_its_transfer_matrix(coupling):
    n, observe = 24, "pairs,structure,overlap_length"
    result = solve("ring:24", temperature=[0.9, 2], coupling=coupling, observe=observe, **BRIEF)
    k, peak = 2 * np.pi / n, np.pi * (coupling < 0)
    for temperature in result.temperature.values:
        found = jd.thermo.local(result).sel(temperature=temperature, field=0)
        t, r = np.tanh(coupling / temperature), np.arange(n)
        pairs = (t**r + t ** (n - r)) / (1 + t**n)
        ratios = {
            "correlation": np.divide(*ring_structure(n, temperature, coupling, [peak, peak + k])),
            "overlap": (pairs**2).sum() / (pairs**2 @ np.cos(k * r)),
        }
        exact = {f"{x}_length": np.sqrt(y - 1) / (2 * np.sin(k / 2)) for x, y in ratios.items()}
        exact["structure_factor"] = ring_structure(n, temperature, coupling, found.qx.values)
        exact["correlation"] = pairs[abs(r - r[:, None])]
        for name, values in exact.items():
            assert (abs(found[name] - values) < 6 * found[f"{name}_error"]).all(), name
            assert found[f"{name}_error"].max() < 0.2 * np.max(values) or temperature > 1, name
    for kind, label in ("structure-factor", "q / π"), ("correlation", "distance"):
        ax = jd.plot(result, kind, temperature=[0.9, 2], ax=Figure().subplots())
        assert (ax.get_xlabel(), len(ax.lines)) == (label, 2)


@pytest.mark.parametrize("length", [0, 0.3, 1.5])
def test_noise_in_a_flat_structure_factor_is_not_taken_for_a_peak(length):
    lattice, rng = jd.load_graph("square:12").lattice, np.random.default_rng(0)
    squares = (4 * np.sin(lattice.wave_vectors(lattice.waves) / 2) ** 2).sum(axis=1)
    own = (1 + 0.05 * rng.normal(size=(8, 400, 144))) / (1 + length**2 * squares)
    tables = np.concatenate([own.mean(axis=0)[None], (own.sum(axis=0) - own) / 7])
    means = Means(144, np.ones(400), tables, None, lattice=lattice)
    found = estimated(measurement("structure").OBSERVABLES, means)[1]
    errors = jackknife_error(found[1:], axis=0)
    assert (abs(found[0] - length) < 2.36 * errors).mean() > 0.88
    assert np.median(errors) < {0: 0.45, 0.3: 0.33, 1.5: 0.045}[length]


def test_stripes_show_in_the_structure_factor_with_no_order_given():
    model = jd.crystal("square", size=8, couplings=[1, -0.7])
    result = solve(model, temperature=[1.4, 3], observe="structure", **BRIEF)
    found = jd.thermo.local(result).sel(temperature=1.4, field=0)
    peaks = found.sortby("structure_factor").isel(wave_vector=[-2, -1])
    assert {*zip(*np.round([peaks.qx, peaks.qy], 2), strict=True)} == {(3.14, 0), (0, 3.14)}
    assert found.structure_factor.mean() == pytest.approx(1)
    with pytest.raises(jd.InputError, match="their own order"):
        jd.plots.structure_factor(found.sortby("structure_factor"))
    (mesh,) = jd.plot(result, "structure-factor", ax=Figure().subplots()).collections
    corners = mesh.get_coordinates()
    middles = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[mesh.get_array() > 10]
    assert sorted(np.round(middles).tolist()) == [[-1, 0], [0, -1], [0, 1], [1, 0]]


def test_a_disorder_average_takes_the_length_of_the_mean_overlap(tmp_path):
    options = {"temperature": 1.5, "observe": "overlap_length,pairs", "progress": False}
    study = jd.study("square:3,couplings=pm", samples=4, store=tmp_path, workers=1, **options)
    local = jd.studies.collect(study, jd.thermo.local)
    squares = (local.correlation**2).mean("graph").values.reshape(9, 9)
    turns = np.exp(2j * np.pi / 3 * np.array(np.divmod(np.arange(9), 3)))
    beside = np.mean([wave @ squares @ wave.conj() for wave in turns]).real
    wanted = np.sqrt(squares.sum() / beside - 1) / (2 * np.sin(np.pi / 3))
    assert jd.studies.average(local).overlap_length.item() == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("spec", "observe", "reason"),
    [("complete:5", "structure", "no lattice"), ("square:65", "pairs", "at most 4,096 nodes")],
)
def test_what_a_model_cannot_give_is_refused(spec, observe, reason):
    with pytest.raises(jd.InputError, match=reason):
        jd.estimate(spec, temperature=1, observe=observe, progress=False)
