"""jdos run"""

from typing import Any

import click

import jdos_dask as jd
from jdos_dask.cli import options
from jdos_dask.cli.driving import run_command
from jdos_dask.cli.graph_options import graph_options


@click.command("run")
@click.argument("graph")
@options.store_option
@options.method_options
@options.targeted_options
@options.driving_options
@options.seed_options
@graph_options
def command(graph: str, store: str, **flags: Any) -> int:
    """Compute the density of states of GRAPH, a file or a spec such as square:32x32.

    With --temperature, do only what those temperatures need.
    """
    return run_command(lambda: jd.estimate(graph, store=store, **flags), store)
