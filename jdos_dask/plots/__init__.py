"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from jdos_dask.plots.convergence import convergence
from jdos_dask.plots.correlations import correlation, structure_factor
from jdos_dask.plots.network import network
from jdos_dask.plots.observables import comparison, curves, phase_diagram, surface
from jdos_dask.plots.reliability import (
    component_sizes,
    reliability_curve,
    subgraph_shares,
    unreliability_curve,
)
from jdos_dask.plots.tables import error_map, level_states, ln_g
from jdos_dask.plots.transitions import coexistence, collapse, zeros

__all__ = [
    "coexistence",
    "collapse",
    "comparison",
    "component_sizes",
    "convergence",
    "correlation",
    "curves",
    "error_map",
    "level_states",
    "ln_g",
    "network",
    "phase_diagram",
    "reliability_curve",
    "structure_factor",
    "subgraph_shares",
    "surface",
    "unreliability_curve",
    "zeros",
]
