"""The default figures. Each asks the result for what it needs, which gives it or says why not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes

from jdos_dask import plots, studies, thermo
from jdos_dask.errors import InputError
from jdos_dask.grids import thinned
from jdos_dask.notices import filtered
from jdos_dask.observables import measured_observables, thermodynamic_observables
from jdos_dask.plots import common
from jdos_dask.plots.subject import Subject
from jdos_dask.results import status
from jdos_dask.store.store import Store
from jdos_dask.thermo import labels

Analysis = Callable[..., xr.Dataset]
Kinds = dict[str, tuple[Callable[[Subject], Any], tuple[str, ...]]]
"""By name, what draws a figure and the options that it takes."""

_GRIDS = ("temperature", "field", "coupling")
_CALORIC = (*_GRIDS, "average", "initial_field")
_ADIABATIC = (*_CALORIC, "lattice_heat_capacity", "debye_temperature", "atoms")
_MOST_CURVES = 8
_MOST_PROFILES = 1000
_DEAR_POINTS = 31
_REFINEMENTS = 3
_INVISIBLE = 1e-3
_DIVERGENT = 10
_RIDGE_POINTS = 61
_SHARP = 10.0
"""The least −d² ln C / (d ln T)² at a peak that is drawn as a transition. Rings reach 8.4."""


def ising_kinds() -> Kinds:
    curves = {
        **{x: partial(_thermodynamic, x) for x in thermodynamic_observables(None)},
        "distribution": partial(_over_m, thermo.magnetization_distribution, "probability"),
        "profile": partial(_over_m, thermo.free_energy_profile, "profile"),
    }
    kinds: Kinds = {name: (draw, (*_GRIDS, "average")) for name, draw in curves.items()}
    for name, observable in measured_observables().items():
        curve = partial(_observed, name), ("field", "coupling", "average")
        kinds[name] = (partial(_network, name), _GRIDS) if observable.dims else curve
    return kinds | {
        "network": (partial(_network, None), _GRIDS),
        "correlation": (partial(_correlations, "correlation"), _GRIDS),
        "structure_factor": (partial(_correlations, "structure_factor"), (*_GRIDS, "plane")),
        "entropy_change": (partial(_caloric, thermo.entropy_change), _CALORIC),
        "temperature_change": (partial(_caloric, thermo.temperature_change), _ADIABATIC),
        "energy_distribution": (
            partial(_over_m, thermo.energy_distribution, "density"),
            (*_GRIDS, "resolution"),
        ),
        "coexistence": (_coexistence, ("field", "coupling", "ratio")),
        "fixed_magnetization": (_fixed_magnetization, ("temperature", "coupling", "average")),
        "lattice_gas": (_lattice_gas, ("temperature", "coupling", "average", "chemical_potential")),
        "zeros": (_zeros, _GRIDS),
        "collapse": (_collapse, ("coupling", "variable", "dimension", "omega")),
        "ground_state": (_ground_state, ("field", "coupling")),
        "phase_diagram": (_phase_diagram, _GRIDS),
        "convergence": (_convergence, ()),
        **_plain(ln_g=plots.ln_g, error=plots.error_map, levels=plots.level_states),
    }


def kinds_for(subject: Subject) -> tuple[Kinds, str]:
    """The figures of a result, and the name of its default one."""
    problem, convergence = subject.source.attrs.get("kind"), {"convergence": (_convergence, ())}
    if problem == "reliability-at":
        return {"network": (_importances, ()), **convergence}, "network"
    if problem == "reliability":
        curves = _plain(
            reliability=plots.reliability_curve,
            unreliability=plots.unreliability_curve,
            shares=plots.subgraph_shares,
            sizes=plots.component_sizes,
        )
        return {**curves, **convergence}, "reliability"
    is_table = subject.typical.has_whole_table and not subject.is_study
    return ising_kinds(), "ln_g" if is_table else "heat_capacity"


def _plain(**functions: Callable[..., Axes]) -> Kinds:
    def draw(function: Callable[..., Axes], subject: Subject) -> None:
        function(subject.one_result(), ax=subject.ax)

    return {name: (partial(draw, function), ()) for name, function in functions.items()}


def _convergence(subject: Subject) -> None:
    plots.convergence(status(subject.one_store()), ax=subject.ax)


def _thermodynamic(variable: str, subject: Subject) -> None:
    labels.observable(variable, subject.typical.site)
    _over_grid(thermo.thermodynamics, variable, subject, subject.fields())


def _caloric(analysis: Analysis, subject: Subject) -> None:
    """By default a curve for each of a few fields but the initial one."""
    variable = analysis.__name__
    if variable == "entropy_change" and subject.typical.site.moment:
        variable = "molar_entropy_change"
    field = subject.fields()
    if subject.field is None and subject.typical.grid:
        others = np.setdiff1d(field, subject.options.get("initial_field", 0))
        field = others if len(others) else field
    elif subject.field is None and variable == "temperature_change":
        field = (abs(subject.typical.coupling) or 1) * np.array([0.25, 0.5, 1, 2])
    with filtered(lambda record: record.funcName != "temperature_change"):  # the gaps show it
        _over_grid(analysis, variable, subject, field)


def _over_grid(analysis: Analysis, variable: str, subject: Subject, field: np.ndarray) -> None:
    """Curves if one of the grids is short, and else a surface."""

    def evaluate(grid: np.ndarray) -> xr.Dataset:
        data = subject.analyse(analysis, temperature=grid, field=field, **subject.options)
        with_error = not _is_surface(data[variable])
        return common.select(subject.averaged(data, variable), variable, with_error).compute()

    is_own = subject.temperature is None
    is_dear = is_own and subject.is_dear(variable)
    data = evaluate(
        thinned(subject.temperatures(), _DEAR_POINTS) if is_dear else subject.temperatures()
    )
    if is_own and not is_dear and data.sizes["field"] <= _MOST_CURVES:
        data = _refined(data, variable, evaluate)
    _draw(subject, data, variable)
    if variable == "susceptibility" and subject.ax.lines:
        _tame(subject.ax, data[variable])


def _refined(
    data: xr.Dataset, variable: str, evaluate: Callable[[np.ndarray], xr.Dataset]
) -> xr.Dataset:
    """More temperatures wherever a curve's corners would show."""
    for _ in range(_REFINEMENTS if data.sizes["temperature"] > 2 else 0):
        t = data["temperature"].values
        y = data[variable].transpose(..., "temperature").values.reshape(-1, len(t))
        y = np.ma.masked_invalid(y)
        chord = y[:, :-2] + (y[:, 2:] - y[:, :-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        bent = (abs(y[:, 1:-1] - chord) > _INVISIBLE * y.ptp()).filled(False).any(axis=0)
        coarse = np.flatnonzero(np.r_[bent, False] | np.r_[False, bent])
        if not len(coarse):
            break
        more = np.linspace(t[coarse], t[coarse + 1], 4)[1:-1].ravel()
        data = xr.concat([data, evaluate(more)], "temperature").sortby("temperature")
    return data


def _draw(subject: Subject, data: xr.Dataset, variable: str) -> None:
    if subject.typical.grid and data[variable].isnull().all():
        raise InputError("these temperatures and fields lie beyond what the run sampled")
    if _is_surface(data[variable]):
        if any(data.sizes.get(dim, 1) > 1 for dim in common.GRAPH_DIMS):
            raise InputError(f"a study gives curves: one grid may have {_MOST_CURVES} values")
        plots.surface(data, variable, ax=subject.ax)
    elif len(_grid_sizes(data[variable])) == 1 and _is_one_family(data):
        plots.comparison(studies.compare(data, variable), ax=subject.ax)
    else:
        plots.curves(data, variable, ax=subject.ax)


def _grid_sizes(values: xr.DataArray) -> list[int]:
    return [n for dim, n in values.sizes.items() if n > 1 and dim not in common.GRAPH_DIMS]


def _is_surface(values: xr.DataArray) -> bool:
    return len(sizes := _grid_sizes(values)) > 1 and min(sizes) > _MOST_CURVES


def _is_one_family(data: xr.Dataset) -> bool:
    """Whether the graphs are one network and two or more of its rewirings."""
    if data.sizes.get("graph", 0) < 3:
        return False
    return len(np.unique(data["network"])) == 1 and bool((data["rewiring"] == 0).sum() == 1)


def _tame(ax: Axes, values: xr.DataArray) -> None:
    """Without a field χ grows as N/T on cooling, which would flatten all the rest."""
    hot = values.sel(temperature=values["temperature"].max()).min().item()
    if hot > 0 and values.max() > _DIVERGENT * hot:
        ax.set(yscale="log", ylim=(max(values.min().item(), hot / 50) / 2, 2 * values.max().item()))


def _over_m(analysis: Analysis, variable: str, subject: Subject) -> None:
    """A curve for each of a few points, or a surface along one long grid."""
    temperature, field = subject.temperature, subject.few_fields()
    if temperature is None:
        temperature = subject.few_temperatures()
        if subject.is_study or len(field) * len(temperature) > _MOST_CURVES:
            temperature = temperature[[len(temperature) // 3]]
    if len(temperature) * len(field) > _MOST_CURVES and min(len(temperature), len(field)) > 1:
        raise InputError(f"give one temperature, one field, or at most {_MOST_CURVES} pairs")
    if len(temperature) * len(field) > _MOST_PROFILES:
        raise InputError(f"this plot takes at most {_MOST_PROFILES:,} temperatures or fields")
    data = subject.analyse(analysis, temperature=temperature, field=field, **subject.options)
    data = subject.averaged(data, variable)
    if variable != "profile":  # left blank, since a mark on each would bury the axis
        along = "m" if "m" in data.dims else "energy"
        is_small = data[variable] < (_INVISIBLE if along == "m" else 0.01) * data[variable].max(
            along
        )
        is_void = data["flagged"] & is_small
        data[variable], data["flagged"] = data[variable].where(~is_void), data["flagged"] & ~is_void
        if along == "energy":  # most of its range is never reached
            seen = (data[variable] > 1e-4 * data[variable].max(along)).any(set(data.dims) - {along})
            data = data.isel(energy=slice(*np.flatnonzero(seen)[[0, -1]] + [0, 1]))
    _draw(subject, data, variable)


def _fixed_magnetization(subject: Subject) -> None:
    temperature = subject.few_temperatures() if subject.temperature is None else subject.temperature
    data = subject.analyse(thermo.fixed_magnetization, temperature=temperature)
    _draw(subject, subject.averaged(data, "free_energy"), "free_energy")


def _lattice_gas(subject: Subject) -> None:
    """Isotherms. An exact result is drawn between its own chemical potentials too."""
    temperature = subject.few_temperatures() if subject.temperature is None else subject.temperature
    options, result = dict(subject.options), subject.typical
    if (
        not options
        and np.isinf(result.span[1])
        and np.ptp(own := 2 * result.h(result.fields(None)))
    ):
        options["chemical_potential"] = np.linspace(own.min(), own.max(), _RIDGE_POINTS)
    data = subject.analyse(thermo.lattice_gas, temperature=temperature, **options)
    _draw(subject, subject.averaged(data, "concentration"), "concentration")


def _zeros(subject: Subject) -> None:
    point = {name: subject.one_value(name) for name in ("temperature", "field")}
    plots.zeros(subject.analyse(thermo.zeros, **point), ax=subject.ax)


def _collapse(subject: Subject) -> None:
    options = dict(subject.options)
    variable = options.pop("variable", None)
    fit = thermo.scaling(subject.source, coupling=subject.coupling, **options)
    plots.collapse(fit, variable, ax=subject.ax)


def _coexistence(subject: Subject) -> None:
    options = {"field": subject.one_value("field"), "coupling": subject.coupling, **subject.options}
    results = studies.members(subject.source) if subject.is_study else {"": subject.source}
    for label, result in results.items():
        plots.coexistence(result, label=label, ax=subject.ax, **options)


def _phase_diagram(subject: Subject) -> None:
    """The heat capacity, and those of its peaks over temperature that may be transitions."""
    subject.one_result()
    temperature, field = subject.temperatures(), subject.fields()
    if subject.field is None and len(field) == 1:
        raise InputError("a phase diagram needs several fields, and this run has one")
    site = subject.typical.site
    # By Lee and Yang's theorem these have no transition in a field. Potts and Blume-Capel can.
    is_plain = site.n_states == 2 or not (site.is_potts or site.anisotropy > 0)
    if is_ferromagnet := subject.typical.is_ferromagnet and is_plain:
        crossed = field.min() <= 0 <= field.max()
        lines = np.zeros(1) if crossed else field[:1]
    else:
        crossed, lines = True, field[:: -(-len(field) // _RIDGE_POINTS)]
    ridge = subject.analyse(thermo.ridge, temperature=temperature, field=lines)
    ridge = ridge.isel(field=crossed & (_sharpness(subject, ridge, temperature) > _SHARP))
    surfaces = subject.analyse(thermo.thermodynamics, temperature=temperature, field=field)
    ax = plots.phase_diagram(ridge, surfaces if len(field) > 1 else None, ax=subject.ax)
    if is_ferromagnet and ridge.sizes["field"]:
        ends = [temperature.min(), ridge["temperature"].item()]
        ax.plot(ends, [0, 0], color="tab:orange", zorder=1.5, label="magnetisation reverses")
        common.add_legend(ax, "upper right")


def _sharpness(subject: Subject, ridge: xr.Dataset, grid: np.ndarray) -> np.ndarray:
    """At each peak, from the heat capacity a twentieth to either side. NaN without a peak."""
    peaks = ridge["temperature"].values
    middle = np.nan_to_num(peaks, nan=grid.min())
    sides = np.clip(middle * np.exp([[-0.05], [0.05]]), grid.min(), grid.max())
    data = subject.analyse(thermo.thermodynamics, temperature=sides.ravel(), field=ridge["field"])
    heat = data["heat_capacity"].values.reshape(2, len(peaks), -1).diagonal(axis1=1, axis2=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.abs(np.log(sides / peaks))
        return 2 * (np.log(ridge["height"].values / heat) / steps).sum(axis=0) / steps.sum(axis=0)


def _observed(variable: str, subject: Subject) -> None:
    """An order parameter or the overlap, which is known on the run's own grid alone."""
    data = subject.analyse(_local, variable=variable)
    data = data if subject.field is None else _on_grid(data, "field", subject.field)
    with rc_context({"lines.marker": "o", "lines.markersize": 3}):
        _draw(subject, subject.averaged(data, variable), variable)


def _network(variable: str | None, subject: Subject) -> None:
    """At one point of the run's grid: by default its weakest field, where C is greatest."""
    graph, temperature = Store(subject.one_store()).graph, subject.temperature
    data = _on_grid(subject.analyse(_local, variable=variable), "field", subject.few_fields())
    if temperature is None:
        heat = thermo.thermodynamics(subject.source, field=data["field"])["heat_capacity"]
        temperature = heat.compute().idxmax("temperature").values
    data = _on_grid(data, "temperature", temperature).isel(sample=-1, missing_dims="ignore")
    plots.network(graph, data, *filter(None, [variable]), ax=subject.ax)


def _correlations(variable: str, subject: Subject) -> None:
    """By default at the run's weakest field and its lowest temperature."""
    data = _on_grid(subject.analyse(_local, variable=variable), "field", subject.few_fields())
    coldest = data["temperature"].values.min(keepdims=True)
    data = _on_grid(
        data, "temperature", coldest if subject.temperature is None else subject.temperature
    )
    getattr(plots, variable)(subject.averaged(data, variable), ax=subject.ax, **subject.options)


def _ground_state(subject: Subject) -> None:
    graph = Store(subject.one_store()).graph
    lowest = subject.analyse(thermo.ground_state, field=subject.few_fields())
    if "state" not in lowest:
        raise InputError("a whole table keeps no states: make a run with --temperature")
    plots.network(graph, lowest, "state", ax=subject.ax)


def _importances(subject: Subject) -> None:
    if not any(str(name).endswith("_importance") for name in subject.source):
        raise InputError("this run has nothing to draw on its network: run it with --importance")
    plots.network(Store(subject.one_store()).graph, subject.source, ax=subject.ax)


def _local(result: xr.Dataset, variable: str | None, coupling: float | None) -> xr.Dataset:
    data = thermo.local(result)
    if coupling not in (None, data.attrs["coupling"]):
        raise InputError("this is known only at the run's own coupling")
    if variable is not None and variable not in data:
        raise InputError(f"this run did not record {variable}: see --observe and --order")
    return data


def _on_grid(data: xr.Dataset, name: str, values: np.ndarray) -> xr.Dataset:
    own = data[name].values
    nearest = np.abs(own - values[:, None]).argmin(axis=1)
    if not (found := np.isclose(own[nearest], values, rtol=1e-5, atol=1e-12)).all():
        raise InputError(
            f"the {name} {values[~found][0]:g} is not on the run's grid, where alone this is "
            f"known: the nearest is {own[nearest][~found][0]:g}"
        )
    return data.isel({name: nearest})
