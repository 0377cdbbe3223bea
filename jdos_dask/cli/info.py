"""jdos info: what a graph is, and what it would cost."""

import json
from typing import Any

import click
import numpy as np

from jdos_dask.api.choice import choose_for_points, choose_for_table, with_field
from jdos_dask.api.region import TARGETED_OPTIONS, given_region, read_states
from jdos_dask.cli import options
from jdos_dask.cli.graph_options import graph_options
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.memory import memory_left
from jdos_dask.graphs import Graph, summary
from jdos_dask.graphs.load import preview_graph
from jdos_dask.ising.exact.cost import exact_cost
from jdos_dask.ising.forecast import LONG_SECONDS, TARGETED_ADVICE, forecast
from jdos_dask.text import counted, cpu_time


@click.command("info")
@click.argument("source", metavar="GRAPH")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.targeted_options
@graph_options
def command(source: str, as_json: bool, **flags: Any) -> None:
    """Show what GRAPH holds and what a run would cost."""
    region = {name: flags.pop(name) for name in (*TARGETED_OPTIONS, "chemical_potential")}
    graph = preview_graph(source, **flags)
    if any(value not in (None, ()) for value in region.values()):
        region = with_field(graph, region | read_states(source, region, flags))
    asked = given_region({name: x for name, x in region.items() if not isinstance(x, tuple)})
    facts = _facts(graph) | _table_costs(graph) | _point_costs(graph, asked)
    for notice in graph.notices:
        click.echo(notice, err=True)
    click.echo(json.dumps(facts, indent=2) if as_json else _report(graph, facts))


def _facts(graph: Graph) -> dict[str, Any]:
    linked = np.count_nonzero(np.bincount(graph.edges.ravel()))
    return {
        "name": graph.name,
        "hash": graph.hash,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "components": graph.n_components,
        "isolated_nodes": graph.n_nodes - int(linked),
        "links": int(graph.multiplicities.sum()),
        "negative_couplings": int((graph.couplings < 0).sum()),
        "local_fields": int(np.count_nonzero(graph.fields)),
        "notices": list(graph.notices),
    }


def _table_costs(graph: Graph) -> dict[str, Any]:
    if not graph.has_table:
        return dict.fromkeys(("total_coupling", "levels", "band", "exact"))
    band, exact = forecast(graph), exact_cost(graph)
    return {
        "total_coupling": graph.total_coupling,
        "levels": int(band.levels),
        "band": {"seconds": float(band.seconds), "bytes": int(band.bytes)},
        "exact": _exact_facts(exact.feasible, exact),
    }


def _point_costs(graph: Graph, asked: dict[str, Any]) -> dict[str, Any]:
    """And what `auto` would choose."""
    budget = Budget.of(None, None)
    if not asked:
        choice = choose_for_table(graph, budget)._asdict() if graph.has_table else None
        return {"targeted": None, "exact_at": None, "auto": choice}
    from jdos_dask.ising.exact.points.work import Work
    from jdos_dask.ising.targeted.forecast import forecast as targeted_forecast
    from jdos_dask.ising.targeted.region import targeted_inputs

    own, inputs = targeted_inputs(graph, **asked)
    cost, work = targeted_forecast(graph, own), Work(graph, own, inputs)
    return {
        "targeted": {"seconds": float(cost.seconds), "bytes": int(cost.bytes)},
        "exact_at": _exact_facts(work.is_in_reach, work),
        "auto": choose_for_points(graph, asked, budget)._asdict(),
    }


def _exact_facts(feasible: bool, cost: Any) -> dict[str, Any]:
    if not feasible:
        return {"feasible": False} | dict.fromkeys(("route", "seconds", "bytes"))
    needs = {"seconds": float(cost.seconds), "bytes": int(cost.bytes)}
    return {"feasible": True, "route": cost.route} | needs


def _report(graph: Graph, facts: dict[str, Any]) -> str:
    model = [f"M = {facts['total_coupling']}" if graph.has_table else "no table g(k, v)"]
    if not graph.has_whole_couplings:
        model.append("with real couplings")
    for name in "negative coupling", "local field":
        if count := facts[f"{name.replace(' ', '_')}s"]:
            model.append(f"with {counted(count, name)}")
    rows = {
        "isolated nodes": facts["isolated_nodes"],
        "Ising model": ", ".join(model),
        "reliability": f"{counted(facts['links'], 'link')}, parallel ones counted separately",
    }
    band, exact = facts["band"], facts["exact"]
    if graph.has_table:
        rows["levels (k, v)"] = f"up to {facts['levels']:,}"
        rows |= {"band method": _cost(band), "exact answer": _reach(exact)}
    if facts["targeted"]:
        rows |= {"targeted run": _cost(facts["targeted"]), "exact there": _reach(facts["exact_at"])}
    if facts["auto"]:
        rows["auto chooses"] = "{method}: {reason}".format(**facts["auto"])
    lines = [summary(graph), *(f"  {name:16}{text}" for name, text in rows.items())]
    if not facts["targeted"] and not any(map(_is_cheap, (band, exact))):
        lines.append(f"{TARGETED_ADVICE}.")
    return "\n".join(lines)


def _is_cheap(needs: dict[str, Any] | None) -> bool:
    if needs is None or needs["seconds"] is None:
        return False
    return needs["seconds"] <= LONG_SECONDS and needs["bytes"] <= memory_left()


def _reach(exact: dict[str, Any]) -> str:
    return f"in reach by {exact['route']}: {_cost(exact)}" if exact["feasible"] else "out of reach"


def _cost(needs: dict[str, Any]) -> str:
    text = f"{cpu_time(needs['seconds'])} and {max(needs['bytes'] / 1e9, 0.1):,.1f} GB of memory"
    return text + ", more than this machine has" * (needs["bytes"] > memory_left())
