"""UAI's Markov and Bayesian networks, whose factors are those of an Ising, Potts or spin-S model.

The energy is minus the logarithm of the factors' product. A variable's first state is the lowest
spin, or the Potts state 0.
"""

from itertools import islice

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.graphs.cells import to_numbers
from jdos_dask.graphs.document import COMMENT_MARKS, Document
from jdos_dask.graphs.formats.numbered import counts_in, fields
from jdos_dask.graphs.listing import Listing, StatedModel, index_pairs
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.sites import POTTS, SPINS, Site

_COMMENTS = (*COMMENT_MARKS, "c")
_ROUNDING = 1e-4
"""How far the logarithm of an entry, printed with a few digits, may be from the model's."""
_NEGLIGIBLE = 1e-12


def recognises(document: Document) -> bool:
    first = fields(next(document.lines(_COMMENTS), (0, ""))[1].upper())
    return first[:1] in (["MARKOV"], ["BAYES"]) and len(first) not in (2, 3)


def read(document: Document, options: ReadOptions) -> Listing:
    if not recognises(document) or document.suffix == ".lg":
        raise InputError("a UAI model starts with MARKOV or BAYES, and holds no logarithms")
    lines = document.lines(_COMMENTS)
    words = islice((word for _, text in lines for word in fields(text.partition("#")[0])), 1, None)

    def counts(number: int, what: str) -> list[int]:
        if len(found := counts_in(list(islice(words, min(number, 10**9))))) != number:
            raise InputError(f"the UAI file is cut short or malformed at {what}")
        return found

    states = counts(counts(1, "its number of variables")[0], "its numbers of states")
    families, scopes = _families(states), []
    for factor in range(*counts(1, "its number of factors")):
        scopes.append(scope := counts(counts(1, f"factor {factor}")[0], f"factor {factor}"))
        if len(scope) > 2:
            raise InputError(
                f"factor {factor} joins {len(scope)} variables, and a coupling joins 2"
            )
        if max(scope, default=0) >= len(states) or len(set(scope)) < len(scope):
            raise InputError(f"factor {factor} has an unknown or repeated variable")
    logs = []
    for factor, scope in enumerate(scopes):
        size, place = states[0] ** len(scope), f"the table of factor {factor}"
        if counts(1, place) != [size] or len(cells := list(islice(words, size))) != size:
            raise InputError(f"{place} should have {size} entries")
        if not ((table := to_numbers(cells, place.format, options)) > 0).all():
            raise InputError(f"{place} has an entry that is not positive, so no finite energy")
        logs.append(np.log(table))  # the last variable changes fastest
    if next(words, None) is not None:
        raise InputError("the UAI file goes on after its last table")
    faults = []
    for name in [options.spins] if options.spins in families else families:
        try:
            return _fitted(Site(name), len(states), scopes, logs)
        except InputError as fault:
            faults.append(f"as {name}, {fault}")
    raise InputError(f"this is neither a Potts nor a spin-S model: {'; '.join(faults)}")


def _families(states: list[int]) -> list[str]:
    """The kinds of site that the variables may be."""
    if not states:
        raise InputError("the graph has no nodes")
    if odd := [variable for variable, count in enumerate(states) if count != states[0]]:
        raise InputError(
            f"variable {odd[0]} has {states[odd[0]]} states and variable 0 has {states[0]}, but "
            "all must have the same number"
        )
    if not (names := [name for name, q in (POTTS | SPINS).items() if q == states[0]]):
        raise InputError(f"each variable has {states[0]} states, where a site has 2 to 32")
    return ["pm"] if states[0] == 2 else names


def _fitted(site: Site, n: int, scopes: list[list[int]], logs: list[np.ndarray]) -> Listing:
    """Less their means, the terms of the energy are orthogonal, so each is a projection."""
    on_nodes, squares, couplings = np.zeros(n), np.zeros(n), []
    offset, worst, terms = 0.0, 0.0, [_terms(site, size) for size in range(3)]
    for factor, (scope, table) in enumerate(zip(scopes, logs, strict=True)):
        misfit, found = table - table.mean(), []
        offset -= table.mean()
        for mean, rows, norm in terms[len(scope)]:
            found.append(rows @ table / norm)
            misfit -= np.dot(found[-1], rows)
            offset += mean * found[-1].sum()
        if (worst := max(worst, np.abs(misfit).max())) > _ROUNDING:
            single = "favours or shuns the first state alone" if site.is_potts else "is b s - D s²"
            pair = "depends only on whether the two agree" if site.is_potts else "is w s s'"
            wanted = pair if len(scope) == 2 else single
            raise InputError(f"factor {factor} is not one whose logarithm {wanted}")
        on_nodes[scope] += found[0]
        squares[scope] += found[1]
        couplings += found[2:]
    if np.ptp(squares) > _ROUNDING:
        raise InputError(f"variables {squares.argmin()} and {squares.argmax()} differ in their D")
    anisotropy = -float(squares.mean()) * (abs(squares.mean()) > _NEGLIGIBLE)
    ends = index_pairs([scope for scope in scopes if len(scope) == 2])
    model = StatedModel("minus", site.name, on_nodes, offset, anisotropy)
    listing = Listing(range(n), ends, np.array(couplings), False, bonds=True, model=model)
    if not site.is_ising:
        fit = f", to within a share of {worst:.1g}" * bool(worst > _NEGLIGIBLE)
        listing.notices.append(f"The factors are those of a {site.name} model{fit}.")
    return listing


def _terms(site: Site, size: int) -> list[tuple[float, np.ndarray, float]]:
    """For a factor of so many variables, each term's mean, its table less that, and its norm."""
    states = np.indices((site.n_states,) * size).reshape(size, site.n_states**size)
    squares = site.values**2 * (not site.is_potts)
    tables = [(x.mean(), x[states]) for x in (site.zeeman, squares)]
    tables += [(site.pair.mean(), site.pair[tuple(states)])] if size == 2 else []
    norms = [((rows - mean) ** 2).sum(axis=-1).max(initial=0) or 1.0 for mean, rows in tables]
    return [(mean, rows - mean, norm) for (mean, rows), norm in zip(tables, norms, strict=True)]
