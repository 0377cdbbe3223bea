"""`crystal`: a spin model on any unit cell."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from jdos_dask.errors import InputError, check_keywords
from jdos_dask.graphs.crystals import CELLS, Cell, block, cell_of_atoms, given_cell, read_cif
from jdos_dask.graphs.graph import Graph
from jdos_dask.graphs.load import load_listing, naming
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.graphs.specs import spec_of
from jdos_dask.lattice import SHELL_TOLERANCE


def crystal(
    structure: Any = None,
    *,
    size: int | Sequence[int],
    couplings: float | Sequence[float] = 1.0,
    cell: Any = None,
    sites: Any = None,
    element: str | Sequence[str] | None = None,
    periodic: bool | Sequence[bool] = True,
    shell_tolerance: float = SHELL_TOLERANCE,
    **options: Any,
) -> Graph:
    """Build a model on a block of unit cells, with a coupling for each shell of neighbours.

    Parameters
    ----------
    structure
        A lattice's name, such as ``"kagome"`` or ``"pyrochlore"``; the path of a CIF file; or an
        ``ase.Atoms``. Leave it out to give `cell` and `sites`.
    size
        The number of cells along every axis, or along each.
    couplings
        J1, J2, ... for the nearest neighbours, the next nearest and so on. A positive one is
        ferromagnetic, and each pair counts once.
    cell, sites
        The cell's one to three vectors, as rows, and each site's place in fractions of them.
        By default there is one site.
    element
        The magnetic element, or several, if a CIF file or ``ase.Atoms`` has others too.
    periodic
        Whether the block is periodic or open: along every axis, or along each.
    shell_tolerance
        Distances that differ by less than this share are one shell.
    **options
        `spins`, `anisotropy`, `moment` and `local_fields`, as in `load_graph`.

    Returns
    -------
    Graph
        For a cell of your own, its `notices` give the distance and the size of each shell.

    Examples
    --------
    >>> crystal("pyrochlore", size=2, couplings=[-1.0])
    <Graph pyrochlore:2x2x2,shells=-1: 128 nodes, 384 edges>
    """
    check_keywords(options, ("spins", "anisotropy", "moment", "local_fields", "missing_field"))
    strengths = list(np.atleast_1d(np.array(couplings, object)))
    if not all(isinstance(w, Real) for w in strengths):
        raise InputError("couplings is a list of numbers, one for each shell, such as [1, -0.5]")
    if not (isinstance(shell_tolerance, Real) and 0 < shell_tolerance < 1):
        raise InputError("shell_tolerance is a share of the distance, between 0 and 1")
    with naming(structure, "crystal") as name:
        unit, strengths = _cell(structure, cell, sites, element), list(map(float, strengths))
        listing = block(unit, size, periodic, strengths, shell_tolerance)
        return load_listing(listing, spec_of(name, listing, strengths), ReadOptions(**options))


def _cell(structure: Any, cell: Any, sites: Any, element: Any) -> Cell:
    if (structure is None) == (cell is None) or (cell is None and sites is not None):
        raise InputError("give a lattice's name, a CIF file or an ase.Atoms; or cell= and sites=")
    known = CELLS.get(structure.lower()) if isinstance(structure, str) else None
    if known or structure is None:
        if element is not None:
            raise InputError("element= goes with a CIF file or an ase.Atoms")
        return known or given_cell(cell, sites)
    if hasattr(structure, "get_chemical_symbols"):
        return cell_of_atoms(structure, element)
    if isinstance(structure, str | os.PathLike) and os.path.exists(os.path.expanduser(structure)):
        return cell_of_atoms(read_cif(os.fsdecode(structure)), element)
    raise InputError(f"this is no file, no ase.Atoms and none of {', '.join(CELLS)}")
