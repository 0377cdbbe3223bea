"""jdos thermo"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import xarray as xr

from jdos_dask import studies, thermo
from jdos_dask.api.export import WRITERS, export, output_format, write_csv
from jdos_dask.cli.analysis_options import analysis_options
from jdos_dask.cli.options import GRID, check_size, together
from jdos_dask.errors import InputError
from jdos_dask.notices import logger
from jdos_dask.observables import MEASURED, measurement
from jdos_dask.studies.dataset import read_source

_ANALYSES: dict[str, tuple[Callable[..., xr.Dataset], str]] = {
    "crossings": (thermo.binder_crossings, "Binder crossings, of a study or several STOREs."),
    "scaling": (thermo.scaling, "T_c and the exponents, of a study or several STOREs."),
    "ground_state": (thermo.ground_state, "The lowest energy at each field, and if it is proven."),
    "distribution": (thermo.magnetization_distribution, "P(m)."),
    "profile": (thermo.free_energy_profile, "The free energy over m."),
    "fixed_magnetization": (thermo.fixed_magnetization, "Averages at each m."),
    "lattice_gas": (thermo.lattice_gas, "A 0/1 model's concentration and pressure."),
    "energy_distribution": (thermo.energy_distribution, "P(E)."),
    "coexistence": (thermo.coexistence, "A first-order transition's T, latent heat and barrier."),
    "zeros": (thermo.zeros, "Lee-Yang zeros at one --temperature, or else Fisher zeros."),
    "entropy_change": (thermo.entropy_change, "The isothermal change, from --initial-field."),
    "temperature_change": (thermo.temperature_change, "The adiabatic change, likewise."),
}
_OF_SIZES = {"crossings", "scaling"}
_OF_ANY = {"average", "variables"}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@click.command("thermo")
@click.argument("stores", nargs=-1, required=True, metavar="STORE")
@click.option("--temperature", type=GRID, help="As 1:4:61, 2,2.5 or 2.27 [a targeted run's own].")
@click.option("--field", type=GRID, help="h > 0 favours up [0, or the run's own].")
@click.option("--coupling", type=float, help="J > 0 is ferromagnetic [1, or the run's own].")
@click.option(
    "--peak",
    metavar="[VARIABLE]",
    is_flag=False,
    flag_value="heat_capacity",
    help="Its peak over temperature, at each field [heat-capacity].",
)
@together(*(click.option(_flag(x), is_flag=True, help=text) for x, (_, text) in _ANALYSES.items()))
@click.option("--local", type=click.Choice(list(MEASURED)), help="What a targeted run observed.")
@analysis_options
@click.option("--variables", metavar="NAME,...", help="Compute only these [all].")
@click.option("--average", is_flag=True, help="The mean over a study's disorder samples.")
@click.option("-o", "--output", metavar="FILE.csv|.nc|.npz", help="[CSV on standard output]")
def command(stores: tuple[str, ...], output: str | None, **flags: Any) -> None:
    """Tabulate the thermodynamics of a run or a study, with errors, over temperature and field.

    A grid is start:stop:count with both ends included, a comma list or one number.
    """
    given = {name: x for name, x in flags.items() if x is not None and x is not False}
    chosen = _chosen(given, len(stores))
    if output is not None:
        output_format(output, WRITERS)
    table = _table([read_source(store) for store in stores], chosen, given).load()
    if output is None:
        write_csv(table, sys.stdout)
    else:
        export(table, output)
    if "flagged" in table and (flagged := int(table["flagged"].sum())):
        logger.warning(
            "%d of %d points rest on states that were poorly sampled or never seen, and may be "
            "further off than their errors say: see the column `flagged`",
            flagged,
            table["flagged"].size,
        )
    if "proven" in table and not table["proven"].all():
        logger.warning("where `proven` is 0, the energy is only an upper bound")


def _chosen(given: dict[str, Any], n_stores: int) -> str | None:
    """The analysis that the flags name, if all the others go with it."""
    check_size(given.get("temperature"), given.get("field"), given.get("chemical_potential"))
    chosen = min(given.keys() & {*_ANALYSES, "peak", "local"}, default=None)
    taken = {chosen, *_OF_ANY, *inspect.signature(_analysis(chosen, given)).parameters}
    if clash := sorted(given.keys() - (taken - {"average"} if chosen in _OF_SIZES else taken)):
        if chosen is not None:
            raise InputError(f"{_flag(clash[0])} does not go with {_flag(chosen)}")
        owners = [
            x for x, (f, _) in _ANALYSES.items() if clash[0] in inspect.signature(f).parameters
        ]
        raise InputError(f"{_flag(clash[0])} needs {' or '.join(map(_flag, owners))}")
    if n_stores > 1 and chosen not in _OF_SIZES:
        raise InputError("give one STORE: only --crossings and --scaling take several")
    return chosen


def _analysis(chosen: str | None, given: dict[str, Any]) -> Callable[..., xr.Dataset]:
    if chosen == "peak":
        return partial(thermo.ridge, variable=given["peak"].replace("-", "_"))
    if chosen == "local":
        return partial(_observed, what=given["local"])
    return thermo.thermodynamics if chosen is None else _ANALYSES[chosen][0]


def _table(sources: list[xr.Dataset], chosen: str | None, given: dict[str, Any]) -> xr.Dataset:
    analysis, source = _analysis(chosen, given), sources[0]
    options = {name: x for name, x in given.items() if name not in {chosen, *_OF_ANY}}
    if chosen == "peak":
        options.setdefault("field", source.coords.get("field", 0.0))
    if chosen in _OF_SIZES:
        table = analysis(sources, **options).drop_dims(["size", "point"], errors="ignore")
    elif source.attrs["kind"] == "study":
        table = studies.collect(source, analysis, **options)
    elif "average" in given:
        raise InputError("--average needs a study, and this is one run")
    else:
        table = analysis(source, **options)
    names = [
        name.strip().replace("-", "_") for name in given.get("variables", "").split(",") if name
    ]
    if "average" in given:
        return studies.average(table, *names)
    if unknown := [name for name in names if name not in table.data_vars]:
        known = [str(name) for name in table if not str(name).endswith("_error")]
        raise InputError(f"unknown variable {unknown[0]!r}: choose from {', '.join(known)}")
    kept = [x for x in table if str(x).removesuffix("_error") in (*names, "flagged")]
    return table[kept] if names else table


def _observed(result: xr.Dataset, what: str) -> xr.Dataset:
    """One group of variables, since nodes and edges do not share a table's lines."""
    local = thermo.local(result)
    wanted = {observable.name for observable in measurement(what).OBSERVABLES}
    names = [name for name in local.data_vars if str(name).removesuffix("_error") in wanted]
    if not names:
        option = "--order" if what == "order" else f"--observe {what}"
        raise InputError(f"this run did not observe that: run it with {option}")
    return local[[*names, "flagged"]]
