import numpy as np
import pytest

import jdos_dask as jd
from jdos_dask.ising.band import steering
from jdos_dask.ising.band.extremes import (
    NO_EXTREMES,
    extreme_cells,
    joined_extremes,
    search_extremes,
)
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walker import walk_band
from tests.ising.band.runs import run_band
from tests.ising.exact.counting import exact_result

GLASS = "square:4x24,couplings=pm,seed=1"


def exact_levels(spec, **tuning):
    plan = BandPlan(jd.load_graph(spec), 8, BandTuning(**tuning))
    cells = np.arange(plan.rows * plan.columns)
    v, k = plan.level_of(cells)
    ln_g = np.pad(exact_result(plan.graph).ln_g.values, (0, 1), constant_values=-np.inf)[v, k]
    return plan, cells[np.isfinite(ln_g)], ln_g[np.isfinite(ln_g)]


def are_ends(plan, cells):
    is_border = np.diff(cells // plan.columns, prepend=-1, append=-1) != 0
    return is_border[:-1] | is_border[1:]


@pytest.mark.parametrize(
    ("spec", "share"), [(GLASS, 0.9), ("cayley:3,4", 0.9), ("triangular:4x15", 0.7)]
)
def test_the_search_finds_the_ends_that_an_estimate_lacks(spec, share):
    """Not all: a state that is frozen slips out of a row whose end lies in a dent of the edge."""
    plan, cells, _ = exact_levels(spec, ample_width=20)
    ends = cells[are_ends(plan, cells)]
    known = {"cells": np.setdiff1d(cells, ends), "extremes": NO_EXTREMES}
    parts = [search_extremes(plan, band, 0.05, (1, 1), known) for band in plan.bands.values()]
    found = extreme_cells(plan, joined_extremes(plan, parts))
    assert np.isin(found, cells).all()
    assert np.isin(ends, found).mean() > share


def test_the_search_rests_while_no_levels_are_new():
    plan, cells, _ = exact_levels(GLASS)
    known = {"cells": cells, "extremes": NO_EXTREMES, "new": cells[:0], "unreached": cells[:0]}
    known["extremes"] = first = search_extremes(plan, plan.bands[0], 1e-3, (1, 1), known)
    np.testing.assert_array_equal(search_extremes(plan, plan.bands[0], 0.02, (1, 2), known), first)
    later = search_extremes(plan, plan.bands[0], 0.02, (1, 2), known | {"new": cells[:1]})
    hits = [np.isin(extreme_cells(plan, it), cells[are_ends(plan, cells)]) for it in (first, later)]
    assert hits[1].sum() > hits[0].sum()


def test_a_fresh_start_keeps_what_was_better():
    plan, cells, _ = exact_levels(GLASS)
    known = {"cells": cells, "extremes": NO_EXTREMES, "new": cells[:0], "unreached": cells[:1]}
    for seconds in 0.01, 1e-3, 0.05:
        before = extreme_cells(plan, known["extremes"])
        known["extremes"] = search_extremes(plan, plan.bands[0], seconds, (1, len(before)), known)
        hits = np.intersect1d(extreme_cells(plan, known["extremes"]), cells[are_ends(plan, cells)])
        assert np.isin(np.intersect1d(before, cells[are_ends(plan, cells)]), hits).all()
    assert len(hits) > 0.9 * are_ends(plan, cells).sum()


def test_a_run_whose_chains_never_reach_the_rows_ends_does_not_converge(monkeypatch):
    """As if the highest k lay in a valley that they miss, out of sight of any counted flip."""
    plan, cells, _ = exact_levels(GLASS)
    is_last = np.diff(cells // plan.columns, append=-1) != 0
    hidden = cells[is_last & (cells // plan.columns > 40)]

    def blind_walk(plan, tables, *rest):
        state = walk_band(plan, tables, *rest)
        seen = ~np.isin(state["cells"], hidden)
        state |= {name: state[name][seen] for name in ("cells", "visits", "counts")}
        v, k = plan.level_of(state["cells"][:, None])
        for side, step in enumerate((1, -1)):
            onward = k + step * plan.deltas(tables.band) >> plan.shift
            state["counts"][np.isin((v + step) * plan.columns + onward, hidden), side] = 0
        return state

    monkeypatch.setattr("jdos_dask.ising.band.method.walk_band", blind_walk)
    _, estimate = run_band(plan.graph, seed=1, seconds=0.01)
    lacking = estimate.arrays["cells"][np.isinf(estimate.arrays["error"])]
    assert not len(estimate.arrays["sighted"])
    assert len(lacking) > len(hidden) / 2
    assert np.isin(lacking, hidden).all()
    assert any("fewer than two replicas" in doubt for doubt in estimate.doubts)


def test_descents_take_most_visits_and_lead_only_to_the_end_that_needs_them():
    plan, cells, ln_g = exact_levels(GLASS)
    v, k = plan.level_of(cells)
    known = {"cells": cells, "guess": ln_g, "focus": np.zeros(len(cells), np.float32)}
    focus = steering.with_descents(plan, known, cells[v == 30][-1:])
    raised = focus > focus.min()
    assert 0.6 < np.exp(focus[raised]).sum() / np.exp(focus).sum() < 0.75
    assert (abs(v[raised] - 30) < 8).all()
    assert (k[raised] > plan.moments[0][v[raised]]).all()
    assert (np.diff(focus[raised & (v == 30)]) > 0).all()
