"""A spec's disorder samples: whether they share a store, and the request for such a run."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jdos_dask.api.requests import ising_request
from jdos_dask.api.runs import Request, new_method
from jdos_dask.cluster.where import Where
from jdos_dask.engine.budget import Budget
from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph
from jdos_dask.graphs.specs import with_seed
from jdos_dask.ising.table import IsingMethod

MOST_SAMPLES = 100_000

# One task at a time works on a sample that shares a store, and saves all of it.
_MOST_NODES, _MOST_EXACT_SECONDS = 50_000, 60.0
# A sample needs little sampling, so `auto` takes an exact answer only if it fits this budget.
_SAMPLE_SECONDS, _STUDY_SECONDS = 2.0, 200.0


class Draws(NamedTuple):
    spec: str
    name: str
    seeds: range
    """They owe nothing to the study's seed, so that two studies can share their samples."""

    @classmethod
    def of(cls, spec: Any, name: str | None, count: int) -> "Draws":
        if not isinstance(spec, str):
            raise InputError("samples are drawn from a spec, such as square:8x8,couplings=pm")
        own = re.search(r"seed=([0-9]{1,40})", "".join(spec.lower().split()))
        first, spec = int(own[1]) if own else 1, with_seed(spec, 0).removesuffix(",seed=0")
        return cls(spec, spec if name is None else name, range(first, first + count))

    def labelled(self, count: int | None = None) -> dict[str, str]:
        """The specs of the first so many samples."""
        return {f"{self.name},seed={n}": with_seed(self.spec, n) for n in self.seeds[:count]}

    def overlaps(self, other: "Draws") -> bool:
        return self.name == other.name and abs(self.seeds[0] - other.seeds[0]) < len(self.seeds)


def shared_request(
    first: Graph, own: Mapping[str, Any], count: int, budget: Budget, where: Where
) -> Request | None:
    """The first sample's request, unless each sample is large enough for a store of its own."""
    seconds = budget.seconds and budget.seconds / count
    if own.get("temperature") is not None and own.get("method", "auto") == "auto":
        seconds = min(seconds or math.inf, max(_SAMPLE_SECONDS, _STUDY_SECONDS / count))
    request = ising_request(first, dataclasses.replace(budget, seconds=seconds), **own)
    method = new_method(dataclasses.replace(request, replicas=None), where)
    if rounds := method.schedule.rounds:
        is_small = sum(map(method.schedule.work, range(rounds))) <= _MOST_EXACT_SECONDS
    else:  # without temperatures there is no average to work towards
        is_small = not isinstance(method, IsingMethod) and first.n_nodes <= _MOST_NODES
    return request if is_small else None


def is_plain(reading: Mapping[str, Any]) -> bool:
    """Whether a store can hold all that these options say, for workers to draw samples with."""
    try:
        return "local_fields" not in reading and json.loads(json.dumps(reading)) == reading
    except (TypeError, ValueError):
        return False


def samples_request(draws: Draws, reading: Mapping[str, Any], each: Request, seed: int) -> Request:
    first, last = draws.seeds[0], draws.seeds[-1]
    options = {
        "spec": draws.spec,
        "label": draws.name,
        "first": first,
        "samples": len(draws.seeds),
        "reading": dict(reading),
        "method": each.method,
        "options": {name: value for name, value in each.options.items() if value is not None},
    }
    graph = each.graph.renamed(f"{draws.name}, samples {first} to {last}")
    return Request(graph, "samples", seed, each.replicas, options, inputs=each.inputs)
