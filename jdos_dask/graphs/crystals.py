"""Unit cells, by name or from ASE, and the bonds of a block of them."""

import io
import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.graphs.limits import check_size
from jdos_dask.graphs.listing import Listing, StatedModel
from jdos_dask.lattice import SHELL_TOLERANCE, Lattice
from jdos_dask.text import counted, quoted

MAX_SHELLS = 100


class Cell(NamedTuple):
    """The `axes` and `basis` of a `Lattice`."""

    axes: np.ndarray
    basis: np.ndarray
    is_known: bool = False
    """Whether its shells are in the textbooks, so that they need no notice."""


def _known(axes: Any, sites: Any) -> Cell:
    return Cell(np.array(axes, float), np.array(sites, float) @ axes, is_known=True)


def _on_fcc(*sites: Sequence[float]) -> Cell:
    return _known(np.eye(3), [np.add(*pair) for pair in itertools.product(_FCC, sites)])


_AT_60, _AT_120 = ([(x, math.sqrt(0.75)), (1, 0)] for x in (0.5, -0.5))
_FCC = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
CELLS = {
    "ring": _known([(1,)], [(0,)]),
    "square": _known([(0, 1), (1, 0)], [(0, 0)]),
    "triangular": _known(_AT_120, [(0, 0)]),
    "honeycomb": _known(_AT_60, [(0, 0), (1 / 3, 1 / 3)]),
    "kagome": _known(_AT_120, [(0.5, 0.5), (0, 0.5), (0, 0)]),
    "cubic": _known(np.eye(3)[::-1], [(0, 0, 0)]),
    "bcc": _known(np.eye(3), [(0, 0, 0), (0.5, 0.5, 0.5)]),
    "fcc": _on_fcc((0, 0, 0)),
    "diamond": _on_fcc((0, 0, 0), (0.25, 0.25, 0.25)),
    "pyrochlore": _on_fcc(*_FCC / 2),
}


def stack(cell: Cell, size: Any, periodic: Any) -> Lattice:
    shape, wraps = _per_axis(size, cell, "size"), _per_axis(periodic, cell, "periodic")
    if min(shape) < 1:
        raise InputError("every side must be at least 1")
    return Lattice(cell.axes, cell.basis, shape, tuple(map(bool, wraps)))


def block(
    cell: Cell,
    size: Any,
    periodic: Any = True,
    couplings: Sequence[float] | None = None,
    tolerance: float = SHELL_TOLERANCE,
) -> Listing:
    """A block of cells. Without `couplings` it is the plain network of nearest neighbours."""
    lattice = stack(cell, size, periodic)
    check_size(lattice.n_nodes)
    strengths = [1.0] if couplings is None else couplings
    if not (0 < len(strengths) <= MAX_SHELLS and np.isfinite(strengths).all() and any(strengths)):
        raise InputError(f"the couplings are up to {MAX_SHELLS} finite numbers, not all 0")
    *shells, beyond = lattice.shells(len(strengths) + 1, tolerance)
    coupled = [(shell, w) for shell, w in zip(shells, strengths, strict=True) if w]
    check_size(edges=math.prod(lattice.shape) * sum(len(shell.bonds) for shell, _ in coupled))
    ends = [lattice.ends(shell.bonds) for shell, _ in coupled]
    listing = Listing(range(lattice.n_nodes), np.concatenate(ends), directed=False, bonds=True)
    listing.lattice = lattice
    if couplings is not None:
        if (listing.ends[:, 0] == listing.ends[:, 1]).any():
            raise InputError("a periodic side is so short that a site is its own neighbour")
        listing.weights = np.repeat([float(w) for _, w in coupled], list(map(len, ends)))
        listing.model = StatedModel()
    if not cell.is_known:
        found = (f"{2 * len(x.bonds) / len(cell.basis):.3g} at {x.distance:.4g}" for x in shells)
        listing.notices.append(
            f"The cell has {counted(len(cell.basis), 'site')}. A site's neighbours, by shell: "
            f"{', '.join(found)}. The next are at {beyond.distance:.4g}, and are not coupled."
        )
    return listing


def _per_axis(given: Any, cell: Cell, name: str) -> tuple[int, ...]:
    values = [given] if np.ndim(given) == 0 else list(given)
    is_whole = all(isinstance(x, int | np.integer | np.bool_) for x in values)
    if not is_whole or len(values) not in (1, len(cell.axes)):
        kind = "whole number" if name == "size" else "truth value"
        raise InputError(f"{name} is one {kind}, or one for each of the {len(cell.axes)} axes")
    return tuple(map(int, values * (len(cell.axes) // len(values))))


def given_cell(vectors: Any, fractions: Any) -> Cell:
    """Without `fractions`, it has one site."""
    try:
        axes = np.array(vectors, float, ndmin=2)
        sites = np.zeros((1, len(axes))) if fractions is None else np.array(fractions, float)
    except (TypeError, ValueError):
        raise InputError("cell and sites are arrays of numbers, with rows of one length") from None
    is_sound = axes.ndim == 2 and axes.size and axes.shape[1] <= 3 and np.isfinite(axes).all()
    if not is_sound or np.linalg.matrix_rank(axes, rtol=1e-6) < len(axes):
        raise InputError("cell holds one, two or three independent vectors, one to a row")
    sites = sites.reshape(-1, 1) if len(axes) == 1 and sites.ndim < 2 else np.atleast_2d(sites)
    if sites.shape[1:] != (len(axes),) or not len(sites) or not np.isfinite(sites).all():
        raise InputError(f"each row of sites holds {counted(len(axes), 'fraction')} of the axes")
    return Cell(axes, sites @ axes)


def read_cif(path: str) -> Any:
    """The file's one structure, as an `ase.Atoms`."""
    try:
        from ase.io import read
    except ImportError:
        raise InputError("a CIF file needs ASE: pip install 'jdos-dask[ase]'") from None
    from jdos_dask.graphs.document import open_document

    text = open_document(path).text
    try:
        structures = read(io.StringIO(text), ":", "cif", store_tags=True)
    except Exception as error:  # ASE has no error of its own for a malformed file
        raise InputError(f"ASE cannot read it as a CIF file ({error!r})") from None
    if len(structures) != 1:
        raise InputError(
            f"it holds {counted(len(structures), 'structure')}, where one is needed; "
            "ase.io.read(path, index) gives one, and jdos_dask.crystal takes that"
        )
    _check_setting(structures[0])
    return structures[0]


def _check_setting(atoms: Any) -> None:
    """Without symmetry operations ASE takes the group's first setting, and may misplace sites."""
    from ase.spacegroup.spacegroup import Spacegroup, SpacegroupNotFoundError

    tags, group = atoms.info, atoms.info["spacegroup"]
    if any(name.endswith(("_xyz", "_space_group_setting")) for name in tags):
        return
    names = {"".join(str(x).lower().split()) for name, x in tags.items() if "_h-m" in name}
    is_clear = all(x.removesuffix(":h") == "".join(group.symbol.lower().split()) for x in names)
    with suppress(SpacegroupNotFoundError):
        Spacegroup(group.no, setting=2)
        is_clear &= group.lattice == "R" and np.isclose(atoms.cell.angles()[2], 120)
    if not is_clear:
        raise InputError(
            f"it lists no symmetry operations, and the space group {group.symbol} has several "
            "settings: add the loop _space_group_symop_operation_xyz, or for a standard one, the "
            "line _symmetry_space_group_setting 1 or 2"
        )


def cell_of_atoms(atoms: Any, element: str | Sequence[str] | None) -> Cell:
    """The magnetic sites of an `ase.Atoms`. It repeats along its periodic axes."""
    symbols = np.array(atoms.get_chemical_symbols())
    # ASE names a site that elements share after the commonest, and notes the shares apart.
    shares = [*atoms.info.get("occupancy", {}).values()]
    present = sorted({*symbols.tolist(), *itertools.chain(*shares)})
    if element is None and len(present) != 1:
        raise InputError(f"it has {', '.join(present) or 'no atoms'}; element= names the magnetic")
    wanted = [str(x).capitalize() for x in np.atleast_1d(present if element is None else element)]
    for name in wanted:
        if name not in present:
            raise InputError(f"it has no {quoted(name)}; its elements are {', '.join(present)}")
    for site in shares:
        if 0 < (share := sum(site.get(name, 0) for name in wanted)) < 0.99:
            raise InputError(f"a magnetic site has the occupancy {share:g}, and each must be full")
    if not atoms.pbc.any():
        raise InputError("it has no periodic axis, so it is no crystal")
    axes = given_cell(atoms.cell[atoms.pbc], None).axes
    return Cell(axes, atoms.positions[np.isin(symbols, wanted)])
