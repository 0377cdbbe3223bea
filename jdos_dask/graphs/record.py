"""A graph as a JSON header and plain arrays, which is how a store holds it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jdos_dask.graphs.graph import Graph, Hamiltonian, Network, Origin
from jdos_dask.graphs.specs import lattice_named
from jdos_dask.lattice import Lattice
from jdos_dask.sites import Site

_CHOICES = ("weights", "scale", "rounding", "sign", "spins", "pairs")


def as_record(graph: Graph) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Labels other than integers become text."""
    header = {
        "graph_name": graph.name,
        "labels": [label if type(label) is int else str(label) for label in graph.labels],
        "notices": list(graph.notices),
        "constant": graph.constant,
        "site": graph.site.attributes,
        "lattice": graph.lattice and graph.lattice.text,
        "origin": {name: getattr(graph.origin, name) for name in _CHOICES},
    }
    names = ["edges", "couplings", "multiplicities"] + ["fields"] * graph.has_fields
    arrays = {name: getattr(graph, name) for name in names}
    return header, arrays


def from_record(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Graph:
    """The graph of a record of any format. Keys and arrays that are not a graph's are ignored."""
    labels = tuple(header["labels"])
    network = Network(labels, arrays["edges"], arrays["multiplicities"], _lattice(header))
    hamiltonian = Hamiltonian(
        arrays["couplings"],
        arrays.get("fields", np.zeros(len(labels))),
        header.get("constant", 0.0),
        Site.of(header.get("site", {})),
    )
    choices = header.get("origin") or _choices_in_format_1(header["notices"])
    known = {name: choices[name] for name in _CHOICES if name in choices}
    origin = Origin(header["graph_name"], tuple(header["notices"]), **known)
    return Graph.of(network, hamiltonian, origin)


def _lattice(header: Mapping[str, Any]) -> Lattice | None:
    """Formats 1 and 2 recorded a lattice only in the graph's name."""
    if "lattice" in header:
        return Lattice.of(header)
    lattice = lattice_named(header["graph_name"])
    return lattice if lattice and lattice.n_nodes == len(header["labels"]) else None


def _choices_in_format_1(notices: Sequence[str]) -> dict[str, Any]:
    """Format 1 recorded a rounding only in the words of a notice."""
    for notice in notices:
        if found := re.match(r"The weights were multiplied by (\S+) .* at most (\S+);", notice):
            scale, change = map(float, found.groups())
            return {"weights": "integer", "scale": scale, "rounding": change * (change > 1e-9)}
    return {}
