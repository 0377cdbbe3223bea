"""Graphs named by a spec, such as square:32x32, perhaps with random couplings and fields."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.graphs.cells import to_number
from jdos_dask.graphs.crystals import CELLS, Cell, block, cell_of_atoms, read_cif, stack
from jdos_dask.graphs.limits import check_size
from jdos_dask.graphs.listing import Listing, StatedModel, index_pairs
from jdos_dask.graphs.regular import regular_edges
from jdos_dask.lattice import Lattice
from jdos_dask.text import quoted

_MOST_NETWORKX_EDGES = 1_000_000  # it is slow, but stores hold the graphs that its seeds give
_KINDS = ("pm", "gaussian")
_SETTING = re.compile(r",(couplings|negative|fields|strength|seed|shells|element)=([^,]*)")
_CIF = re.compile(r"(.+\.cif):([^/\\]*)", re.IGNORECASE)


class _Spec(NamedTuple):
    example: str
    pattern: str
    """Of the arguments, with # for a number."""
    build: Callable[..., Listing]
    settings: tuple[str, ...] = ()
    """The keywords of `build`."""

    def match(self, arguments: str) -> re.Match[str] | None:
        return re.fullmatch(self.pattern.replace("#", "[0-9]{1,40}"), arguments)


def _lattice(cell: Cell, sides: str, boundary: str | None, shells: str | None = None) -> Listing:
    couplings = None if shells is None else [to_number(w) for w in shells.split(":")]
    if couplings and None in couplings:
        raise InputError("shells= lists a coupling for each shell, as in shells=1:-0.55")
    size = [int(side) for side in sides.split("x")]
    return block(cell, size, boundary != "open", cast("list[float] | None", couplings))


def _cayley(degree_text: str, depth_text: str) -> Listing:
    degree, depth = int(degree_text), int(depth_text)
    if degree < 2:
        raise InputError("the degree must be at least 2")
    if degree == 2:
        nodes = 1 + 2 * depth
    else:  # 64 shells are already far past the limit
        nodes = 1 + degree * ((degree - 1) ** min(depth, 64) - 1) // (degree - 2)
    check_size(nodes)
    children = np.arange(1, nodes)
    parents = np.maximum(0, (children - 2) // (degree - 1))
    return Listing(range(nodes), np.column_stack([parents, children]))


def _complete(nodes_text: str) -> Listing:
    nodes = int(nodes_text)
    check_size(nodes, nodes * (nodes - 1) // 2)
    return Listing(range(nodes), np.column_stack(np.triu_indices(nodes, 1)))


def _random_regular(nodes_text: str, degree_text: str, seed: str = "0") -> Listing:
    nodes, degree = int(nodes_text), int(degree_text)
    if degree >= nodes or nodes * degree % 2:
        raise InputError("the degree must be below the number of nodes, and their product even")
    check_size(nodes, nodes * degree // 2)
    if nodes * degree // 2 > _MOST_NETWORKX_EDGES:
        return Listing(range(nodes), regular_edges(nodes, degree, _seed(seed)))
    import networkx as nx

    # Random pairing stalls on dense graphs, so those are drawn as complements.
    drawn_degree = min(degree, nodes - 1 - degree)
    drawn = nx.random_regular_graph(drawn_degree, nodes, seed=_seed(seed))
    graph = drawn if drawn_degree == degree else nx.complement(drawn)
    return Listing(range(nodes), np.sort(index_pairs(list(graph.edges)), axis=1))


def _lattice_spec(cell: Cell) -> _Spec:
    sides = rf"(#(?:(?:x#){{{len(cell.axes) - 1}}})?)"
    example, pattern = "x".join("8" * len(cell.axes)), sides + "(?:,(open|periodic))?"
    return _Spec(example, pattern, partial(_lattice, cell), ("shells",))


SPECS = {
    **{name: _lattice_spec(cell) for name, cell in CELLS.items()},
    "cayley": _Spec("3,8", "(#),(#)", _cayley),
    "complete": _Spec("6", "(#)", _complete),
    "random-regular": _Spec("100,3,seed=1", "(#),(#)", _random_regular, ("seed",)),
}


def looks_like_spec(text: str) -> bool:
    is_named = text.lower() in SPECS or re.fullmatch(r"\s*[A-Za-z][\w-]+\s*:[^/\\]*", text)
    return bool(is_named or _CIF.fullmatch(text))


def spec_of(name: str, listing: Listing, couplings: Sequence[float]) -> str:
    """The name of a block of cells, in the manner of a spec."""
    assert listing.lattice is not None
    shape, periodic = listing.lattice.shape, listing.lattice.periodic
    boundary = "" if all(periodic) else ",partly open" if any(periodic) else ",open"
    shells = ",shells=" + ":".join(f"{w:.10g}" for w in couplings) if couplings != [1] else ""
    return f"{name}:{'x'.join(map(str, shape))}{boundary}{shells}"


def lattice_named(name: str) -> Lattice | None:
    """That of a spec, without the work of listing its bonds."""
    kind, arguments = _parts(name)
    if kind not in CELLS or not (match := SPECS[kind].match(_SETTING.sub("", arguments))):
        return None
    return stack(CELLS[kind], [int(side) for side in match[1].split("x")], match[2] != "open")


def with_seed(spec: str, seed: int) -> str:
    """Another sample of a random spec."""
    name, arguments = _parts(spec)
    is_random = re.search(",(couplings|fields)=", arguments) or name == "random-regular"
    if not is_random or not (name in SPECS or _CIF.fullmatch(spec)):
        raise InputError(f"{quoted(spec)} is not a random spec, such as square:8x8,couplings=pm")
    return f"{name}:{re.sub(',seed=[^,]*', '', arguments)},seed={seed}"


def _parts(text: str) -> tuple[str, str]:
    def plain(part: str) -> str:
        return "".join(part.lower().split()).replace("×", "x")

    if file := _CIF.fullmatch(text):
        return file[1], plain(file[2])
    name, _, arguments = plain(text).partition(":")
    return name, arguments


def read_spec(text: str) -> Listing:
    name, arguments = _parts(text)
    found = _SETTING.findall(arguments)
    settings, arguments = dict(found), _SETTING.sub("", arguments)
    if len(settings) < len(found):
        raise InputError("a setting is given twice")
    spec = SPECS.get(name)
    if _CIF.fullmatch(text):
        elements = settings.pop("element").split(":") if "element" in settings else None
        spec = _lattice_spec(cell_of_atoms(read_cif(name), elements))
    elif spec is None:
        examples = ", ".join(f"{known}:{entry.example}" for known, entry in SPECS.items())
        raise InputError(f"no such file, and an unknown spec; the specs are {examples}")
    own = {key: settings.pop(key) for key in spec.settings if key in settings}
    if not (match := spec.match(arguments)) or settings.keys() & {"shells", "element"}:
        raise InputError(f"this spec is written like {name}:{spec.example}")
    listing = spec.build(*match.groups(), **own)
    listing.directed = False
    if settings:  # a random graph and its disorder share the seed
        _add_disorder(listing, own | settings)
    return listing


def _add_disorder(listing: Listing, settings: dict[str, str]) -> None:
    couplings, fields = settings.get("couplings"), settings.get("fields")
    if not (couplings or fields) or not {couplings, fields} <= {None, *_KINDS}:
        raise InputError("disorder is written like square:8x8,couplings=pm,fields=gaussian,seed=1")
    if ("negative" in settings and couplings != "pm") or ("strength" in settings and not fields):
        raise InputError("negative= goes with couplings=pm, and strength= with fields=")
    seed, on_nodes = _seed(settings.get("seed", "0")), None
    if listing.weights is None:
        listing.weights = np.ones(len(listing.ends))
    if couplings:
        negative = _setting(settings, "negative", 0.5, most=1)
        listing.weights *= _draw(couplings, len(listing.ends), (seed, 0), negative)
    if fields:
        strength = _setting(settings, "strength", 1.0, most=math.inf)
        on_nodes = strength * _draw(fields, len(listing.labels), (seed, 1), 0.5)
    listing.model = StatedModel(fields=on_nodes)


def _seed(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,40}", text):
        raise InputError(f"the seed is a whole number from 0, not {quoted(text)}")
    return int(text)


def _setting(settings: dict[str, str], name: str, default: float, most: float) -> float:
    value = to_number(settings.get(name, default))
    if value is None or not 0 <= value <= most:
        bounds = "from 0" if math.isinf(most) else f"from 0 to {most}"
        raise InputError(f"{name}= takes a number {bounds}, not {quoted(settings[name])}")
    return value


def _draw(kind: str, count: int, entropy: tuple[int, int], negative: float) -> np.ndarray:
    # NumPy promises that RandomState, unlike Generator, draws the same numbers in every release.
    rng = np.random.RandomState(np.random.MT19937(np.random.SeedSequence(entropy[::-1])))
    if kind == "gaussian":
        return rng.standard_normal(count)
    return np.where(rng.random_sample(count) < negative, -1.0, 1.0)
