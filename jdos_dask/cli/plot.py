"""jdos plot"""

from typing import Any

import click

from jdos_dask.api.export import output_format, replacing
from jdos_dask.cli.analysis_options import analysis_options
from jdos_dask.cli.options import GRID, check_size
from jdos_dask.errors import InputError
from jdos_dask.grids import as_grid

FORMATS = ("png", "pdf", "svg")
_DOTS_PER_INCH = 300
_INCHES = (2, 20)


@click.command("plot")
@click.argument("store")
@click.argument("kind", required=False)
@click.option("-o", "--output", required=True, metavar="FILE.png|.pdf|.svg")
@click.option("--temperature", type=GRID, help="As 1:4:61, 2,2.5 or 2.27 [suits the graph].")
@click.option("--field", type=GRID, help="A few fields give curves, and more a surface.")
@click.option("--coupling", type=float, help="J > 0 is ferromagnetic [1, or the run's own].")
@analysis_options
@click.option("--variable", help="What a collapse shows [binder].")
@click.option("--plane", metavar="hhl|hk0", help="Of a structure factor in three dimensions.")
@click.option("--average/--no-average", default=None, help="A study's mean, or each graph's curve.")
@click.option("--title", help="Plain text, or '' for none [the graph's name].")
@click.option("--xlim", metavar="LOW:HIGH", help="The limits of the x axis.")
@click.option("--ylim", metavar="LOW:HIGH", help="The limits of the y axis.")
@click.option("--logx/--no-logx", default=None, help="A logarithmic x axis.")
@click.option("--logy/--no-logy", default=None, help="A logarithmic y axis.")
@click.option("--size", default="6.4x4.8", metavar="WxH", help="In inches [6.4x4.8].")
def command(store: str, kind: str | None, output: str, size: str, **options: Any) -> None:
    """Draw a figure from a store, or from a study's folder.

    \b
    KIND, for any run or study of spins:
      heat-capacity (the default), or any other observable of `jdos thermo`
      distribution, profile (P(m) and its free energy), fixed-magnetization
      energy-distribution, coexistence, zeros, lattice-gas
      entropy-change, temperature-change
    For a study of sizes:
      collapse
    For one run:
      phase-diagram, convergence
    For a whole table:
      ln-g (its default), error, levels
    For a targeted run, as far as it observed them:
      network, node-magnetization, edge-correlation, states, ground-state
      structure-factor, correlation
      abs-order, overlap-binder, or any other observable of `jdos thermo --local`
    For reliability:
      reliability (the default), unreliability, shares, sizes, convergence
      network (the importances)
    """
    # Only this command needs matplotlib, which is slow to import.
    from matplotlib.figure import Figure

    from jdos_dask.api.plot import plot

    file_format = output_format(output, FORMATS)
    check_size(options["temperature"], options["field"], options["chemical_potential"])
    figure = Figure(_inches(size), layout="constrained")
    plot(store, kind, ax=figure.add_subplot(), **options)
    with replacing(output) as partial:
        figure.savefig(partial, format=file_format, dpi=_DOTS_PER_INCH)


def _inches(size: str) -> tuple[float, float]:
    sides = as_grid(size.lower().replace("×", "x").replace("x", ","), "--size")
    if len(sides) != 2 or sides.min() < _INCHES[0] or sides.max() > _INCHES[1]:
        raise InputError(
            "--size is a width and a height, as 3.4x2.6, of {} to {} inches".format(*_INCHES)
        )
    return sides[0], sides[1]
