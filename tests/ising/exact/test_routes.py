import math
from dataclasses import replace
from itertools import islice
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdos_dask import exact
from jdos_dask.graphs import load_graph
from jdos_dask.ising.exact import contraction
from jdos_dask.ising.exact.orders import candidate_orders, elimination_steps, neighbours_of
from jdos_dask.ising.exact.scheme import Scheme, best_scheme
from jdos_dask.stats import ln_binomial
from tests.enumeration import brute_force, graph_of, logs, small_graphs
from tests.ising.exact.counting import (
    TUNING,
    assert_same_table,
    eliminate,
    enumerate_states,
    exact_result,
    route_table,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)


@seeded
@given(small_graphs(), st.sampled_from([(2, 4), (3, 9), (10, 26)]))
def test_enumeration_matches_brute_force(graph, sizes):
    with mock.patch.multiple("jdos_dask.ising.exact.route", _INNER_SPINS=sizes[0]):
        route = enumerate_states(graph, sizes[1])
    assert_same_table(route_table(route), logs(brute_force(graph)))


@seeded
@given(small_graphs(), st.integers(0, 7), st.integers(1, 3), st.integers(0, 13), st.randoms())
def test_elimination_matches_brute_force_under_any_plan(graph, which, n_fixed, unscaled, rng):
    neighbours = neighbours_of(graph)
    order, sweep = next(islice(candidate_orders(graph.coupling_matrix()), which, None))
    steps = elimination_steps(neighbours, order, sweep)
    fixed = tuple(rng.sample(order, min(n_fixed, len(order))))
    # Steps this slow are split into several kernel calls, and slices into several stages.
    route = eliminate(graph, Scheme(steps, sweep, fixed, np.full(len(steps), 1.1), bytes=0))
    with mock.patch.object(contraction, "MAX_UNSCALED_SPINS", unscaled):
        assert_same_table(route_table(route), logs(brute_force(graph)))


@pytest.mark.parametrize("weights", [[-1, 1], [1, 2, 3]])
def test_routes_agree_on_a_weighted_graph(weights):
    rng = np.random.default_rng(1)
    pairs = nx.gnm_random_graph(26, 60, seed=1).edges
    graph = graph_of(26, {tuple(sorted(pair)): rng.choice(weights) for pair in pairs})
    eliminated = route_table(eliminate(graph, best_scheme(graph, TUNING)))
    assert_same_table(eliminated, route_table(enumerate_states(graph)))


def test_elimination_survives_a_stage_without_steps():
    graph = load_graph("ring:9")
    plan = best_scheme(graph, TUNING)
    seconds = np.where(np.arange(len(plan.steps)) == 4, 5 * TUNING.stage_seconds, 1e-3)
    route = eliminate(graph, replace(plan, step_seconds=seconds))
    assert route.stages > len(set(route.stage_of_step))
    assert_same_table(route_table(route), logs(brute_force(graph)))


def test_enumeration_of_a_complete_graph_has_one_level_a_row():
    v = np.arange(29)
    expected = np.full((29, 28 * 27 // 2 + 1), -np.inf)
    expected[v, v * (28 - v)] = ln_binomial(28, v)
    assert_same_table(route_table(enumerate_states(load_graph("complete:28"))), expected)


@pytest.mark.parametrize("nodes", [1100, pytest.param(2300, marks=pytest.mark.slow)])
def test_ring_too_long_for_doubles(nodes):
    assert_same_table(exact_result(load_graph(f"ring:{nodes}")).ln_g, exact.ring(nodes))


def test_product_of_counts_that_span_more_than_a_double():
    leaves = 1150
    graph = graph_of(2 * leaves + 2, {(i % 2, i): 1 for i in range(2, 2 * leaves + 2)})
    order = list(range(graph.n_nodes))[::-1]
    steps = elimination_steps(neighbours_of(graph), order, sweep=False)
    found = route_table(eliminate(graph, Scheme(steps, True, (0,), np.full(len(steps), 1e-4), 0)))

    # Two stars. With its hub down a star has v = k, and with its hub up v = leaves + 1 - k.
    expected = np.full_like(found, -np.inf)
    k = np.arange(leaves + 1)
    ways = ln_binomial(leaves, k)
    for v_one in k, leaves + 1 - k:
        for v_other in k, leaves + 1 - k:
            np.logaddexp.at(
                expected, (v_one[:, None] + v_other, k[:, None] + k), ways[:, None] + ways
            )
    assert expected.max() > 2 * math.log(np.finfo(float).max)
    assert_same_table(found, expected)
