"""The options that several commands share."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from jdos_dask.errors import InputError
from jdos_dask.grids import as_grid
from jdos_dask.registry import ising_methods

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


store_option = click.option(
    "-o", "--output", "store", required=True, metavar="STORE", help="The run's folder."
)
budget_options = together(
    click.option(
        "--tolerance", type=float, help="The RMS standard error to reach [0.02; 0.01 if targeted]."
    ),
    click.option("--time", metavar="90s|10m|2h", help="A wall-clock budget for the command."),
)
seed_options = together(
    click.option("--seed", type=int, help="Drawn and recorded if not given."),
    click.option("--replicas", type=int, help="Independent replicas behind the errors [8]."),
)
where_options = together(
    click.option("--workers", type=int, help="Local threads [all cores]."),
    click.option("--cluster", metavar="slurm|pbs|FILE.yaml", help="Run the workers as batch jobs."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster."),
)
method_options = together(
    click.option(
        "--method", default="auto", metavar="NAME", help=f"auto, {', '.join(ising_methods())}."
    ),
    click.option("--windows", type=int, help="Windows for each row or band."),
    click.option("--overlap", type=float, help="The share by which windows overlap."),
    click.option("--schedule", metavar="halving|1/t", help="How Wang-Landau's ln f falls."),
    click.option("--final-ln-f", type=float, help="Where a Wang-Landau run ends [1e-6]."),
)
driving_options = together(budget_options, where_options)
targeted_options = together(
    click.option("--temperature", metavar="GRID", help="Answer only here, as 1.5:3.5:21."),
    click.option("--field", metavar="GRID", help="The fields at those temperatures [0]."),
    click.option("--chemical-potential", metavar="GRID", help="Twice the field of a 0/1 model."),
    click.option("--coupling", type=float, help="J at those temperatures [1]."),
    click.option("--observe", metavar="nodes,edges,states,...", help="What else to measure there."),
    click.option("--order", metavar="staggered|NAME|FILE", help="An amplitude for each node."),
    click.option("--start", metavar="NAME|FILE", multiple=True, help="A state to try."),
    click.option("--draws", type=int, help="The number of states at each point [64]."),
)
samples_option = click.option("--samples", type=int, help="Disorder samples of each random spec.")
rewirings_option = click.option(
    "--rewirings", default=0, help="Random graphs with the same degrees, per GRAPH."
)


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those options that the user typed."""
    return {name: value for name, value in flags.items() if given_flags([name])}


def given_flags(names: Iterable[str]) -> list[str]:
    """The flags of those options that the user typed."""
    source = click.get_current_context().get_parameter_source
    typed = (name for name in names if source(name) != ParameterSource.DEFAULT)
    return [f"--{name.replace('_', '-')}" for name in typed]


class Grid(click.ParamType):
    """`start:stop:count` with both ends included, a list or one number, as a 1-D float array."""

    name = "grid"

    def convert(self, value: Any, param: click.Parameter | None, ctx: Any) -> np.ndarray:
        return as_grid(value, max(param.opts, key=len) if param else "a grid")


GRID = Grid()
MAX_POINTS = 2_000_000


def check_size(*grids: np.ndarray | None) -> None:
    """Refuse at once a product of grids that would take hours and gigabytes."""
    points = math.prod(len(grid) for grid in grids if grid is not None)
    if points > MAX_POINTS:
        raise InputError(f"the grids make {points:,} points, and the limit is {MAX_POINTS:,}")
