"""The options that make a run targeted. `jdos info` uses them too, so imports stay light."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.graphs.load import node_amplitudes

TARGETED_OPTIONS = ("temperature", "field", "coupling", "observe", "order", "start", "draws")


def read_states(
    source: Any, options: Mapping[str, Any], reading: Mapping[str, Any]
) -> dict[str, Any]:
    """`order` and `start` as values on the nodes. A name or a file takes the graph's source."""
    order, starts = options.get("order"), _each_start(options.get("start"))
    if order is not None and not (isinstance(order, str) and order == "staggered"):
        order = node_amplitudes(source, order, **reading)
    states = [node_amplitudes(source, start, **reading) for start in starts]
    return {"order": order, "start": np.array(states) if states else None}


def _each_start(start: Any) -> list[Any]:
    if start is None:
        return []
    is_list = isinstance(start, list | tuple) and not any(isinstance(x, Number) for x in start)
    return list(start) if is_list or getattr(start, "ndim", 1) == 2 else [start]


def given_region(options: Mapping[str, Any], is_needed: bool = False) -> dict[str, Any]:
    """Those of `TARGETED_OPTIONS` that are set. The others mean nothing without a temperature."""
    given = {name: options[name] for name in TARGETED_OPTIONS if options.get(name) is not None}
    if (given or is_needed) and "temperature" not in given:
        asked = f"--{next(iter(given))}" if given else "the method targeted"
        raise InputError(f"{asked} needs --temperature, as in --temperature 1:4:31")
    return given
