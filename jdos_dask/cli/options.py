"""The options that several commands share."""

from collections.abc import Callable, Iterable
from typing import Any

import click
from click.core import ParameterSource

from jdos_dask.graphs.options import REPEATS, WEIGHTS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _together(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


store_option = click.option(
    "-o", "--output", "store", required=True, metavar="STORE", help="The run's folder."
)
budget_options = _together(
    click.option("--tolerance", type=float, help="The RMS standard error to reach [0.02]."),
    click.option("--time", metavar="90s|10m|2h", help="A wall-clock budget for the command."),
)
seed_options = _together(
    click.option("--seed", type=int, help="Drawn and recorded if not given."),
    click.option("--replicas", type=int, help="Independent replicas behind the errors [8]."),
)
where_options = _together(
    click.option("--workers", type=int, help="Local threads [all cores]."),
    click.option("--cluster", metavar="slurm|pbs|FILE.yaml", help="Run the workers as batch jobs."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster."),
)
method_options = _together(
    click.option(
        "--method",
        default="auto",
        metavar="NAME",
        help="auto, band, exact, exchange, replica-exchange, wang-landau, naive or mean-field.",
    ),
    click.option("--windows", type=int, help="Windows for each row or band."),
    click.option("--overlap", type=float, help="The share by which windows overlap."),
    click.option("--schedule", metavar="halving|1/t", help="How Wang-Landau's ln f falls."),
    click.option("--final-ln-f", type=float, help="Where a Wang-Landau run ends [1e-6]."),
)
# Each is a keyword of `load_graph`, and None unless given.
graph_options = _together(
    click.option("--format", metavar="NAME", help="The file's format, if it is not detected."),
    click.option(
        "--weights",
        type=click.Choice(WEIGHTS, case_sensitive=False),
        help="Drop the weights, use them as couplings, or use their signs.",
    ),
    click.option(
        "--repeats",
        type=click.Choice(REPEATS, case_sensitive=False),
        help="Make parallel edges one, or count each.",
    ),
    click.option(
        "--weight-scale",
        type=float,
        metavar="X",
        help="With --weights integer, multiply the weights by X and round them.",
    ),
    click.option(
        "--weight-column", metavar="NAME", help="The column or edge attribute with the weights."
    ),
    click.option(
        "--columns", metavar="A,B", help="The columns with the edges' ends: names or positions."
    ),
    click.option(
        "--header/--no-header", default=None, help="Whether a table starts with a header."
    ),
    click.option(
        "--select", metavar="N|NAME", help="Which of a file's graphs or sheets to read, from 1."
    ),
)


def given_flags(names: Iterable[str]) -> list[str]:
    """The flags of those options that the user typed."""
    source = click.get_current_context().get_parameter_source
    typed = (name for name in names if source(name) != ParameterSource.DEFAULT)
    return [f"--{name.replace('_', '-')}" for name in typed]
