"""An exact result at given points. It holds its model, and so answers at any T, h and J."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph, Hamiltonian, Network, Origin
from jdos_dask.ising.exact.cost import MAX_BYTES, memory
from jdos_dask.ising.exact.method import exact_table
from jdos_dask.ising.exact.points.listing import Listing
from jdos_dask.ising.exact.points.questions import MAGNETIC, Question, Solver, moments_of
from jdos_dask.ising.exact.points.terms import Points
from jdos_dask.ising.exact.points.work import LONG_SECONDS, SUMS, shown_states
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.kernels.semirings import EXPONENT_OF_ZERO, Thermal
from jdos_dask.notices import logger
from jdos_dask.observables.declaration import Moments, Observable, estimated
from jdos_dask.sites import Site
from jdos_dask.text import cpu_time
from jdos_dask.thermo.result import EDGE, Grid, Recipe, Result, Spectrum, Table, read

_MODEL = ("edge_nodes", "edge_coupling", "node_field")
_ABS, _EVEN = ("abs_moment", "abs_moment_variance"), MAGNETIC[2:]
_MOST_SECONDS, _MOST_POTTS_SECONDS = 3600.0, 60.0
_MOST_LISTED = 2**20
_MOST_EAGER_BITS = 12  # up to which a sum takes less time than putting it off


class ExactTable(Table):
    """Computes only what an estimator reads, and nothing that the run already did."""

    bare_error = 0.0

    def __init__(self, solver: Solver, own: Points, held: dict[str, np.ndarray]) -> None:
        self.solver, self.n_nodes, self._held = solver, solver.graph.n_nodes, held
        self._places = {point: place for place, point in enumerate(zip(*own, strict=True))}

    def moments(self, rows: Any, temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
        averages = _Averages(self, temperature, field)
        names = Moments._fields[2 : -1 if self.solver.graph.site.is_potts else None]
        return _unflagged([getattr(averages, name) for name in names], temperature, field)

    def observe(
        self, observables: Sequence[Observable], temperature: Any, field: Any, rows: Any = None
    ) -> np.ndarray:
        grid = np.array(temperature, float, ndmin=1), np.array(field, float, ndmin=1)
        averages: Any = _Averages(self, *grid)
        return _unflagged(estimated(observables, averages), *grid)

    def sums(self, name: str, points: Points) -> dict[str, np.ndarray]:
        """One of the `Moments`, and those that come with it."""
        solver = self.solver
        if name in _ABS or (name in _EVEN and solver.graph.site.is_potts):
            return self._abs_sums(points)
        places = np.array([self._places.get(point, -1) for point in zip(*points, strict=True)])
        if name in self._held and places.min() >= 0:
            return {key: values[places] for key, values in self._held.items()}
        return _answer(
            (solver.magnetic if name in MAGNETIC else solver.thermal)(points), "this grid"
        )

    def _abs_sums(self, points: Points) -> dict[str, np.ndarray]:
        """NaN where they are out of reach, so that the rest of a Dataset can still be computed."""
        most = _MOST_POTTS_SECONDS if self.solver.graph.site.is_potts else _MOST_SECONDS
        try:
            found = moments_of(*_answer(self.solver.abs_moment(points), "⟨|m|⟩", most))
        except InputError as error:
            logger.warning("what needs |m| is NaN, as %s", error)
            found = np.full((4, points.size), np.nan)
        names = _ABS + _EVEN * self.solver.graph.site.is_potts
        return dict(zip(names, found, strict=False))


class _Averages:
    """`Moments` over a grid, whose fields are computed when they are first read."""

    def __init__(self, table: ExactTable, temperature: np.ndarray, field: np.ndarray) -> None:
        self.n, self.temperature = table.n_nodes, temperature[:, None]
        self._table, self._points = table, Points.of_grid(temperature, field)

    def __getattr__(self, name: str) -> np.ndarray:
        for key, values in self._table.sums(name, self._points).items():
            vars(self).setdefault(key, values.reshape(len(self.temperature), -1))
        return object.__getattribute__(self, name)


class Eliminated(Result):
    grid: Grid

    def __init__(self, dataset: xr.Dataset, coupling: float) -> None:
        super().__init__(dataset, coupling)
        self._variables, self.n_nodes = dataset.variables, dataset.sizes["node"]
        self.grid = Grid(*(np.atleast_1d(self._variables[x].values) for x in Grid._fields))
        if self.n_nodes * np.log2(self.site.n_states) > _MOST_EAGER_BITS:
            groups = (
                ["magnetization", "susceptibility"],
                ["abs_magnetization", "abs_susceptibility"],
            )
            groups[self.site.is_potts].append("binder")
            self.deferred = groups

    def recipes(self) -> list[Recipe]:
        facts = self.dataset.attrs
        own = Points.of_grid(self.grid.temperature, self.h(self.grid.field))
        own = own if self.coupling == facts["coupling"] else own.take(slice(0))
        make = partial(
            _table, (facts["graph_name"], facts["constant"], self.site, self.coupling, own)
        )
        variables = {name: self._variables[name] for name in _MODEL}
        for name in SUMS:
            if (held := self._variables.get(f"total_{name}")) is not None:
                variables[name] = held.transpose(*Grid._fields, missing_dims="ignore")
        return [(make, variables)]

    def cost(self, temperatures: int, fields: int) -> tuple[int, int]:
        """The run's own points cost nothing, and a step of an elimination is as dear as a term."""
        if temperatures * fields <= len(self.grid.temperature) * len(self.grid.field):
            return 0, self.n_nodes
        return int(temperatures * fields * self._solver.circuit.seconds * 1e8), self.n_nodes

    def ln_distribution(self, points: Grid) -> tuple[np.ndarray, np.ndarray]:
        question = self._solver.ln_distribution(
            Points.of_grid(*points), self._solver.terms.zeeman_tally
        )
        ln_p = _answer(question, "P(m)").reshape(*map(len, points), -1)
        return ln_p[None], np.isneginf(ln_p)[..., None] * (np.arange(N_MARKS) == EDGE) + 0.0

    def fixed_moment(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = Points(temperature, np.zeros_like(temperature))
        totals = _answer(
            self._solver.resolved(points, self._solver.terms.zeeman_tally, Thermal),
            "the average at each m",
        )
        found = np.array(self._solver.terms.thermal(Thermal(*totals.T), points)).swapaxes(1, 2)
        return found[:, None], np.zeros((*totals.shape[:2], N_MARKS))

    def spectrum(self, field: float) -> Spectrum:
        terms = self._solver.terms
        hot = Points(np.array([np.inf]), np.array([field], float))
        if (tally := terms.tally(terms.energies(hot.field)[0])) is not None:
            question = self._solver.resolved(hot, tally)
        if (listing := Listing(terms, hot, id)).n_states <= _MOST_LISTED and (  # type: ignore
            tally is None or listing.seconds < question.sum.seconds
        ):
            blocks = (terms.energy_of(listing.states(job)[0]) for job in range(listing.jobs))
            energies = np.concatenate([at_zero - field * zeeman for at_zero, zeeman in blocks])
            energy, counts = np.unique(energies, return_counts=True)
            return Spectrum(energy[None], np.log(counts)[None])
        if tally is None:
            raise InputError(
                "this model has too many distinct energies to count them exactly: make a run "
                "with --method targeted"
            )
        mantissa, exponent = _answer(question, "the density of states")[0, :, :2].T
        is_level = exponent > EXPONENT_OF_ZERO / 2
        ln_g = np.log(mantissa[is_level]) + exponent[is_level] * np.log(2)
        ln_g += self.n_nodes * np.log(terms.n_states) - logsumexp(ln_g)
        return Spectrum(terms.constant + tally.values[None, is_level], ln_g[None])

    def lowest(self, field: np.ndarray) -> dict[str, np.ndarray]:
        drawn, ln_count = _answer(self._solver.lowest(field), "the ground state")
        states = drawn[:, 0]
        at_zero, zeeman = self._solver.terms.energy_of(states)
        counts = (states[..., None] == np.arange(self.site.n_states)).sum(axis=1)
        found = {"entropy": ln_count / self.n_nodes, "ln_degeneracy": ln_count}
        found["abs_magnetization"] = self.site.abs_moment(counts) / self.n_nodes
        samples = {name: values[None] for name, values in found.items()}
        return self.with_errors(samples, np.zeros((len(field), N_MARKS))) | {
            "total_energy": at_zero - field * zeeman,
            "proven": np.ones(len(field), bool),
            "state": shown_states(self._solver.graph, states),
        }

    def whole_table(self) -> Any:
        graph = self._solver.graph
        if not graph.has_table:
            raise InputError(f"this needs a table g(k, v), and the model {graph.name} has none")
        table = exact_table(graph, _MOST_SECONDS)
        return read(table.assign_attrs(self.dataset.attrs | {"kind": "ising"}), self.coupling)

    @property
    def is_ferromagnet(self) -> bool:
        graph = self._solver.graph
        return not graph.has_fields and bool((self.coupling * graph.couplings >= 0).all())

    @property
    def _solver(self) -> Solver:
        return self.pooled.solver


def _table(
    facts: tuple[str, float, Site, float, Points],
    edge_nodes: np.ndarray,
    edge_coupling: np.ndarray,
    node_field: np.ndarray,
    **held: np.ndarray,
) -> ExactTable:
    name, constant, site, coupling, own = facts
    network = Network(tuple(range(len(node_field))), edge_nodes, np.ones(len(edge_nodes)))
    graph = Graph.of(network, Hamiltonian(edge_coupling, node_field, constant, site), Origin(name))
    return ExactTable(Solver(graph, coupling), own, {k: v.ravel() for k, v in held.items()})


def _answer(question: Question, what: str, most_seconds: float = _MOST_SECONDS) -> Any:
    seconds, size = question.sum.seconds, int(question.sum.bytes)
    if seconds > most_seconds or size > MAX_BYTES:
        raise InputError(
            f"{what} would take {cpu_time(seconds)} and {memory(size)} to compute exactly: ask "
            "for fewer points, or make a run with --method targeted"
        )
    if seconds > LONG_SECONDS:
        logger.warning("computing %s exactly takes %s", what, cpu_time(seconds))
    return question.answer()


def _unflagged(columns: list[np.ndarray], temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
    return np.stack([*columns, *np.zeros((N_MARKS, len(temperature), len(field)))], axis=-1)
