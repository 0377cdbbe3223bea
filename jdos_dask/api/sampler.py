"""Exact and targeted runs behind dimod's interface. Only this module needs dimod."""

from typing import Any

import numpy as np

from jdos_dask.api.choice import choose_for_points
from jdos_dask.api.estimate import estimate
from jdos_dask.api.runs import check_counts
from jdos_dask.engine.budget import Budget
from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph, load_graph
from jdos_dask.grids import as_number, as_whole
from jdos_dask.ising.exact.points.work import Work, shown_states
from jdos_dask.ising.targeted.region import targeted_inputs
from jdos_dask.thermo import ground_state, thermodynamics

try:
    import dimod
except ImportError:  # `from jdos_dask import *` must still work
    dimod = None  # type: ignore[assignment]

_OPTIONS = "tolerance", "time", "replicas", "workers", "cluster", "scheduler", "client", "progress"
_MOST_READS = 10**8
# A search for low states cools to this share of the typical field on a spin.
_COLDEST_SHARE, _SEARCH_TOLERANCE = 0.25, 0.5
_Base: Any = dimod.Sampler if dimod else object


class Sampler(_Base):
    """A `dimod.Sampler` of the Boltzmann distribution, exact wherever that is cheaper.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> found = jd.Sampler().sample_ising({"a": 1}, {("a", "b"): -1}, temperature=0)
    >>> float(found.first.energy), found.info["method"]
    (-2.0, 'exact')
    """

    def __init__(self) -> None:
        if dimod is None:
            raise InputError("a Sampler needs dimod: pip install dimod")

    @property
    def parameters(self) -> dict[str, list[str]]:
        names = "temperature", "num_reads", "seed", *_OPTIONS
        return {name: [] for name in names} | {"method": ["methods"]}

    @property
    def properties(self) -> dict[str, Any]:
        return {"methods": ("auto", "exact", "targeted")}

    def sample(
        self,
        bqm: Any,
        *,
        temperature: float = 1.0,
        num_reads: int = 100,
        seed: int | None = None,
        method: str = "auto",
        **options: Any,
    ) -> Any:
        """Draw states with chances in proportion to exp(−energy / temperature).

        Parameters
        ----------
        bqm
            A `dimod.BinaryQuadraticModel`.
        temperature
            In the units of its energy. At 0, the exact method draws evenly from all the ground
            states, and a targeted run repeats the lowest ones that it found.
        num_reads
            The number of states. Exact ones are independent.
        seed, method, **options
            Those of `estimate`: a budget, where to run, and `progress`, which is off by default.

        Returns
        -------
        dimod.SampleSet
            Its `info` has the `method`, `converged` and the `verdict`; and `ln_z` and `ln_z_error`,
            or at temperature 0 whether the energy is `proven` to be the lowest.
        """
        options = {"progress": False, "seed": seed} | self.remove_unknown_kwargs(**options)
        reads = as_whole(num_reads, "num_reads", 1, _MOST_READS)
        if (temperature := as_number(temperature, "temperature")) < 0:
            raise InputError(f"temperature cannot be below 0, as {temperature:g} is")
        if method not in self.properties["methods"]:
            raise InputError(f"method is auto, exact or targeted, not {method!r}")
        labels, states = list(bqm.variables), np.empty((reads, 0), np.int8)
        info: dict[str, Any] = {}
        if labels:
            # Numbered, as dimod's labels may be any objects.
            numbers = {label: number for number, label in enumerate(labels)}
            graph = load_graph(bqm.relabel_variables(numbers, inplace=False))
            asked = {"temperature": temperature or _cold_temperature(graph), "draws": reads}
            if method == "auto":
                budget = Budget.of(options.get("tolerance"), options.get("time"))
                method = choose_for_points(graph, asked, budget, counts_abs=False).method
            if temperature:
                states, info = _boltzmann_states(graph, asked | options | {"method": method})
            elif method == "exact":
                states, info = _ground_states(graph, asked, seed)
            else:
                states, info = _lowest_found(graph, asked | options)
        values = states if bqm.vartype is dimod.SPIN else (states + 1) // 2
        return dimod.SampleSet.from_samples_bqm((values, labels), bqm, info=info)


def _boltzmann_states(graph: Graph, options: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    result = estimate(graph, **options)
    found = thermodynamics(result)
    ln_z = {name: float(found[name].values[0, 0]) for name in ("ln_z", "ln_z_error")}
    return result["states"].values[0, 0], _verdict(result.attrs) | ln_z


def _ground_states(graph: Graph, asked: Any, seed: Any) -> tuple[np.ndarray, dict[str, Any]]:
    check_counts(seed, None)
    (work := Work(graph, *targeted_inputs(graph, **asked))).require_reach()
    states, _ = work.solver.lowest(np.zeros(1), asked["draws"]).answer(seed)
    facts = {"method": "exact", "converged": 1, "verdict": "These are ground states."}
    return shown_states(graph, states[0]), _verdict(facts) | {"proven": True}


def _lowest_found(graph: Graph, options: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    options.setdefault("tolerance", _SEARCH_TOLERANCE)
    result = estimate(graph, method="targeted", **options)
    lowest = ground_state(result)
    states = np.unique([*lowest["state"].values, *result["states"].values[0, 0]], axis=0)
    energy = -((states @ graph.coupling_matrix() / 2 + graph.fields) * states).sum(axis=1)
    tied = states[np.isclose(energy, energy.min(), rtol=1e-13, atol=0)]
    info = _verdict(result.attrs) | {"proven": bool(lowest["proven"].item())}
    return tied[np.arange(options["draws"]) % len(tied)], info


def _cold_temperature(graph: Graph) -> float:
    squares = 2 * np.square(graph.couplings, dtype=float).sum() + np.square(graph.fields).sum()
    return _COLDEST_SHARE * (squares / graph.n_nodes) ** 0.5 or 1.0


def _verdict(facts: Any) -> dict[str, Any]:
    return {name: facts[name] for name in ("method", "converged", "verdict")}
