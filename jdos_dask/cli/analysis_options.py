"""The keywords of single analyses, which `jdos thermo` and `jdos plot` share."""

import click

from jdos_dask.cli.options import GRID, together

analysis_options = together(
    click.option("--initial-field", type=float, help="Where a magnetocaloric change starts [0]."),
    click.option("--lattice-heat-capacity", type=float, help="In k_B for each spin [0]."),
    click.option("--debye-temperature", type=float, help="Adds a Debye solid's heat capacity."),
    click.option("--atoms", type=float, help="That solid's atoms for each spin [1]."),
    click.option("--chemical-potential", type=GRID, help="A lattice gas's μ [the run's own]."),
    click.option("--resolution", type=float, help="Smooth P(E) over this energy per spin."),
    click.option("--ratio", type=float, help="Of the two phases' weights at coexistence [1]."),
    click.option("--dimension", type=float, help="Scale with L = N^(1/D) [a lattice's own]."),
    click.option("--omega", type=float, help="The leading correction's exponent [0.8]."),
)
