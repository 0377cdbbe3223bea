"""The formats of models, arrays, grids and pipes."""

import io
import json
import pickle
import sys
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from jdos_dask.errors import InputError
from jdos_dask.graphs import load_graph, load_model
from jdos_dask.graphs.links import load_links
from jdos_dask.sites import Site
from tests.graphs.oracle import MODELS, counts, couplings, energies, ln_z, notices

J = np.array([[0, 0.5, 0], [0.5, 0, -2], [0, -2, 0]])
GRID, WATER, UAI = (
    (MODELS / name).read_text() for name in ("three-bus.m", "water.inp", "pairs.uai")
)
TEXTS = ["spins.coo", "scaled.qubo", "bqp.json", "dimod.json", "pairs.uai", "targets.sif"]
TEXTS += ["three-bus.m", "water.inp"]


def written(write, *arrays, **named):
    write(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "options", "expected", "lowest"),
    [
        ("spins.coo", {}, 3.904475, -3),
        ("scaled.qubo", {}, 1.260571, -1),
        ("bqp.json", {}, 1.260571, -1),
        ("dimod.json", {}, 2.569094, -2.25),
        ("couplings.npy", {"weights": "real"}, 3.524559, -2.5),
        ("couplings.mat", {"weights": "real"}, 3.524559, -2.5),
        ("pairs.uai", {}, 4.135167, -np.log(36)),
    ],
)
def test_a_model_has_its_own_energies(name, options, expected, lowest):
    graph = load_model(MODELS / name, **options)
    assert (ln_z(graph), energies(graph)[1].min()) == pytest.approx((expected, lowest), abs=1e-6)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_saves_the_same_model(read, name, encoding):
    content = (MODELS / name).read_text().replace("\n", "\r\n").encode(encoding)
    assert read(content, name.upper()).hash == load_graph(MODELS / name).hash


@pytest.mark.parametrize("name", ["spins.coo", "scaled.qubo", "pairs.uai", "targets.sif"])
@pytest.mark.parametrize(("separator", "mark"), ["\t.", ",.", ";,", "\t,"])
def test_a_spreadsheet_saves_the_same_model(read, name, separator, mark):
    rows = [line.split() for line in (MODELS / name).read_text().replace(".", mark).splitlines()]
    width = max(map(len, rows))
    text = "".join(separator.join(row + [""] * (width - len(row))) + "\r\n" for row in rows)
    assert read(text, name).hash == load_graph(MODELS / name).hash


def test_coo_reads_exponents_and_asks_for_its_variables(read):
    assert read("# vartype=SPIN\n0 1 1e-05\n1 0 1e-05\n").couplings.tolist() == [-2e-5]
    with pytest.raises(InputError, match=r"--spins pm.*--spins 01"):
        read("0 0 1\n0 1 2\n", "model.coo")
    assert energies(read("0 0 1\n0 1 2\n", "model.coo", spins="01"))[1].tolist() == [0, 0, 1, 3]


def test_a_missing_dimod_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dimod", None)
    with pytest.raises(InputError, match=r"pip install 'jdos-dask\[dimod\]'"):
        load_graph(MODELS / "dimod.json")


def test_uai_factors_multiply_in_the_order_of_their_scopes(read):
    rng = np.random.default_rng(1)
    scopes = [(2, 0), (0, 2), (1,), (), (3, 1), (1,)]
    tables = [rng.uniform(0.1, 3, (2,) * len(scope)) for scope in scopes]
    lines = ["c a note", "MARKOV", "5", "2 2 2 2 2", len(scopes)]
    lines += [" ".join(map(str, (len(scope), *scope))) for scope in scopes]
    lines += [" ".join(map(str, (table.size, *table.ravel()))) for table in tables]
    weights = [
        np.prod(
            [table[tuple(x[i] for i in scope)] for scope, table in zip(scopes, tables, strict=True)]
        )
        for x in product((0, 1), repeat=5)
    ]
    assert np.exp(-energies(read("\n".join(map(str, lines))))[1]) == pytest.approx(weights)


def uai_text(q, scopes, logs, digits=17):
    lines = ["MARKOV", 3, f"{q} {q} {q}", len(scopes)]
    lines += [" ".join(map(str, (len(scope), *scope))) for scope in scopes]
    lines += [" ".join(f"{x:.{digits}g}" for x in (t.size, *np.exp(t).ravel())) for t in logs]
    return "\n".join(map(str, lines))


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize(
    "site", [Site("potts-3"), Site("potts-9"), Site("spin-1"), Site("spin-5/2", -0.25)], ids=repr
)
def test_uai_factors_of_potts_and_spin_models(site, digits, read):
    q, scopes = site.n_states, [(2, 0), (0, 1), (0,), (1,), (2,), ()]
    logs = [0.7 * site.pair + 0.2 * site.zeeman + 1, -0.4 * site.pair]
    logs += [*(b * site.zeeman - site.energy for b in (0, 0.3, -1)), np.array(0.5)]
    graph = read(uai_text(q, scopes, logs, digits))
    assert (graph.site.name, graph.site.anisotropy) == pytest.approx(
        (site.name, site.anisotropy), abs=1e-5
    )
    states, own = np.indices((q,) * 3).reshape(3, -1), graph.site
    wanted = sum(
        table[tuple(states[list(scope)])] for scope, table in zip(scopes, logs, strict=True)
    )
    found = graph.couplings @ own.pair[tuple(states[graph.edges.T])] - graph.constant
    found += graph.fields @ own.zeeman[states] - own.energy[states].sum(axis=0)
    assert found == pytest.approx(wanted, abs=max(10.0 ** (2 - digits), 1e-12))


@pytest.mark.parametrize(
    ("scopes", "logs", "cause"),
    [
        ([(0, 1)], [np.diag([1.0, 2, 4])], "as potts-3, factor 0 .* as spin-1, factor 0"),
        ([(0, 1), (1,)], [np.eye(3), np.array([0, 0, 1.0])], "factor 1 .* first state alone"),
        ([(2,)], [np.array([1.0, 0, 1])], "variables 0 and 2 differ in their D"),
    ],
)
def test_uai_factors_of_other_forms_are_refused(scopes, logs, cause, read):
    with pytest.raises(InputError, match=cause):
        read(uai_text(3, scopes, logs))


def test_sif_ignores_duplicates_and_keeps_lone_nodes(read):
    graph = load_model(MODELS / "targets.sif")
    assert (graph.n_nodes, set(couplings(graph))) == (5, {("a", "b"), ("a", "c"), ("c", "d")})
    graph = read("a pp b\na pp b\nb pp a\na pd b\n", "two.sif")
    assert graph.multiplicities.tolist() == [2]
    assert read("heat shock\tbinds to\tp53\n", "spaced.sif").labels == ("heat shock", "p53")


def test_matpower_has_the_branches_that_are_in_service(read):
    graph = load_model(MODELS / "three-bus.m")
    assert (graph.labels, graph.multiplicities.tolist()) == ((1, 2, 3), [1, 2])
    assert load_links(MODELS / "three-bus.m", link_values="x").link_values.tolist() == [0.1] * 3
    for same in (
        GRID.replace("\t", ", ").replace("\n, ", "\n"),
        GRID.replace(";\n\t", "; "),
        GRID.replace("\t0.01", " ... it's long\n0.01"),
        GRID + "% mpc.branch = [];\n%{\nmpc.bus = [9 1];\n%}\nmpc.bus_name = {'bus = 1'};\n",
        GRID + "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / 2;\n",
    ):
        assert read(same).hash == graph.hash
    assert counts(read(GRID + "mpc.dcline = [\n1 3 1 10;\n];\n")) == (3, 3, 1)
    assert counts(read(GRID.replace("\t3\t1\t40", "\t3\t4\t40"))) == (2, 1, 1)
    case = {"bus": [[1, 3], [7, 1]], "branch": [[1, 7, *[0] * 8, 1]], "baseMVA": 100}
    assert read(written(savemat, {"mpc": case})).labels == (1, 7)


def test_epanet_links_are_pipes_pumps_and_valves(read):
    graph = load_model(MODELS / "water.inp")
    assert set(couplings(graph)) == {("J1", "J2"), ("J2", "T1"), ("J1", "R1")}
    valve = WATER.replace("[END]", "[VALVES]\nV1 R1 T1 100 PRV 20 0 ;by-pass\n[LEAKAGE]\n")
    assert counts(read(valve)) == (4, 4, 1)
    closed = valve + "[STATUS]\nV1 Closed\n"
    assert counts(read(closed)) == (4, 3, 1)
    assert "closed" in notices(read(closed))
    assert counts(read(closed + "[CONTROLS]\nLINK V1 OPEN AT TIME 2\n")) == (4, 4, 1)
    assert "Main St" in read(WATER.replace("J1", '"Main St"')).labels


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed, lambda to, **x: savemat(to, x)])
def test_the_arrays_beside_a_matrix_are_not_lost(read, write):
    content = written(write, J=J, h=[1, 0, -0.5], offset=1.5)
    with pytest.raises(InputError, match="--local-fields 'h'"):
        read(content)
    graph = read(content, local_fields="h")
    assert (*graph.couplings, *graph.fields, graph.constant) == (0.5, -2, 1, 0, -0.5, 1.5)
    edges = written(write, edges=[[0, 1], [1, 2], [2, 3]], J=[0.5, -2, 3])
    assert read(edges).couplings.tolist() == [0.5, -2, 3]
    two = written(write, A=J != 0, W=J)
    with pytest.raises(InputError, match=r"--select.*'A', 'W'"):
        read(two)
    assert read(two, select="W", weights="real").couplings.tolist() == [0.5, -2]


def test_sparse_matrices_and_fields_in_files(read, tmp_path):
    np.save(fields := tmp_path / "h.npy", [1, 0, -0.5])
    matrix = sparse.csc_array(J)
    for content in written(sparse.save_npz, matrix), written(savemat, {"Problem": {"A": matrix}}):
        graph = read(content, local_fields=fields)
        assert (*graph.couplings, *graph.fields) == (0.5, -2, 1, 0, -0.5)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (written(np.save, np.array([[Trap()] * 2] * 2)), "Object arrays"),
        (written(np.savez, J=np.array([[Trap()] * 2] * 2)), "Object arrays"),
        (pickle.dumps(Trap()), "--encoding"),
        (written(np.save, J)[:-9], "damaged"),
        (written(savemat, {"J": J})[:-9], "damaged"),
        (written(np.save, np.zeros((2, 2, 2))), "no matrix"),
        (written(np.save, J * 1j), "square of numbers|two nodes"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
        (UAI.replace("2 1 2", "3 0 1 2"), "factor 2 joins 3 variables"),
        (UAI.replace("2 2 2", "2 3 2"), "variable 1 has 3 states"),
        (UAI.replace("0.5", "0"), "factor 1.*not positive"),
        (UAI[:-6], "factor 2 should have 4"),
        (UAI + "1\n", "goes on"),
        (GRID + "mpc.branch(4, BR_STATUS) = 1;\n", "not run"),
        (GRID + "mpc.branch = [mpc.branch; 1 3 0 0 0 0 0 0 0 0 1 0 0];\n", "not run"),
        (GRID.replace("\t1\t2\t0.01", "\t1\t9\t0.01"), "undeclared node '9'"),
        (GRID.replace("\t1\t2\t0.01", "\t1\tn+1\t0.01"), "row 1 of mpc.branch"),
        (WATER.replace("J2     T1", "J2     T9"), "undeclared node 'T9'"),
        ("[TITLE]\n[JUNCTIONS]\nJ1 0\n[CONDUITS]\nC1 J1 J2\n", "no EPANET"),
        ("# vartype=INTEGER\n0 1 2\n", "neither spin nor binary"),
        ("# vartype=SPIN\n0 1 2\n1 2\n", "line 3"),
        (json.dumps({"variable_domain": "spin"}), "linear_terms"),
    ],
    ids=range(22),
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
