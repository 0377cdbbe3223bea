"""The flags of every command that reads a graph."""

from collections.abc import Callable
from typing import Any

import click

from jdos_dask.cli.options import together
from jdos_dask.graphs.options import CHOICES
from jdos_dask.sites import POTTS, SPINS


def _choice(name: str, help: str) -> Callable[..., Any]:
    choices = click.Choice(CHOICES[name], case_sensitive=False)
    return click.option(f"--{name}", type=choices, help=help)


# Each is a keyword of `load_graph`, and None unless given.
graph_options = together(
    click.option("--format", metavar="NAME", help="The file's format, if it is not detected."),
    _choice("weights", "Drop the weights, use them as couplings, or use their signs."),
    _choice("repeats", "Make parallel edges one, or count each."),
    click.option(
        "--local-fields",
        metavar="NAME|FILE|diagonal|ignore",
        help="A node attribute, a file of labels and values, or the entries 'i i b'.",
    ),
    _choice("sign", "The sign before the sums in the source's energy; Max-Cut's is plus [minus]."),
    click.option(
        "--spins",
        type=click.Choice(["pm", "01", *SPINS, *POTTS], case_sensitive=False),
        metavar="pm|01|spin-S|potts-Q",
        help="A site's states: -1 and 1, 0 and 1, spin-1/2 to spin-7/2, or up to potts-32 [pm].",
    ),
    click.option("--anisotropy", type=float, metavar="D", help="For spin-S, the energy D s²."),
    click.option(
        "--moment",
        type=float,
        metavar="X",
        help="Bohr magnetons for s = 1. Energies are then in kelvin, and fields in tesla.",
    ),
    _choice("pairs", "Whether a symmetric matrix has each pair once in the energy, or as in x'Qx."),
    click.option("--missing-weight", type=float, metavar="X", help="For an edge without a weight."),
    click.option("--missing-field", type=float, metavar="X", help="For a node without a field."),
    _choice("zeros", "Whether a row of weight 0 is no link, or is one."),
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
    click.option("--encoding", metavar="NAME", help="The text's, such as cp1251 or shift_jis."),
    _choice("decimal", "The decimal mark, where 1,200 or 1.500 has two readings."),
)
