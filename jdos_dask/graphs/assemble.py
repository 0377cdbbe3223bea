"""From a listing to a graph: the rules for loops, directions, repeats and weights."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jdos_dask.errors import InputError
from jdos_dask.graphs.attributes import doubtful_weights, listed
from jdos_dask.graphs.graph import Graph, Network, Origin
from jdos_dask.graphs.limits import MAX_COUPLING, MAX_REAL_COUPLING
from jdos_dask.graphs.listing import Listing, pair_codes
from jdos_dask.graphs.model import as_stated, hamiltonian_of
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.text import counted

_CHOOSE_WEIGHTS = (
    "--weights real makes them the couplings, --weights integer does so if they are whole, and "
    "--weights ignore makes every coupling 1"
)


def assemble(source: Listing, name: str, given: ReadOptions) -> Graph:
    """Apply the rules, with a notice for what is merged and a question for what is in doubt."""
    listing = replace(source, notices=[*source.notices], questions=[])
    options, n_nodes = as_stated(listing, given), len(listing.labels)
    records = np.flatnonzero(listing.links(options))
    weights = _weights(listing, records, options)
    records, weights, options = _each_pair_once(listing, records, weights, options)
    ends = listing.ends[records]
    distinct, pair_of = np.unique(pair_codes(ends, n_nodes), return_inverse=True)
    edges = np.column_stack(np.divmod(distinct, n_nodes))
    values, rounding = _apply_weight_rule(weights, options, listing)
    couplings = _combine_repeats(listing, pair_of, weights, values, options)
    if idle := int((couplings == 0).sum()):
        listing.notices.append(f"The coupling is 0 on {counted(idle, 'edge')}.")
    hamiltonian = hamiltonian_of(listing, edges, couplings, options)

    multiplicities = np.bincount(pair_of)
    if options.repeats == "merge":
        multiplicities[:] = 1
    elif options.repeats is None and len(distinct) < len(ends):  # opposite arcs are one link
        arcs, forward = listing.arcs(unless_stated=True)[records], ends[:, 0] < ends[:, 1]
        there, back = (np.bincount(pair_of, arcs & way) for way in (forward, ~forward))
        multiplicities -= np.minimum(there, back).astype(int)
    origin = Origin(
        name,
        (*listing.notices, *(f"Before an Ising run: {it}." for it in listing.questions)),
        weights=options.weight_rule,
        scale=options.weight_scale and float(options.weight_scale),
        rounding=rounding,
        sign=options.sign or "minus",
        spins=options.spins or "pm",
        pairs=options.pairs or "once",
        question=". Also, ".join(listing.questions),
        source=(source, given),
    )
    network = Network(tuple(listing.labels), edges, multiplicities, listing.lattice)
    return Graph.of(network, hamiltonian, origin)


def _weights(listing: Listing, records: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The records' weights, with a question about any that would be dropped or made up."""
    rule, ask = options.weight_rule, listing.questions.append
    is_weighted = listing.weights is not None
    weights = np.ones(len(records)) if listing.weights is None else listing.weights[records]
    if listing.flaws and options.uses_weights:
        raise InputError(listing.flaws[0])
    if (missing := np.isnan(weights)).any():
        filler = options.missing_weight
        if options.uses_weights and filler is None:
            ask(
                f"it has {counted(missing.sum(), 'edge')} without a weight, such as "
                f"{listing.link_name(records[missing][0])}; --missing-weight 0 gives those no "
                "coupling, and --missing-weight 1 the weight 1"
            )
        weights = np.where(missing, float(rule is None) if filler is None else filler, weights)
    if rule == "ignore":
        return weights
    if listing.flaws:
        ask(listing.flaws[0])
    elif rule is None and (weights != 1).any():
        ask(f"its edges have weights; {_CHOOSE_WEIGHTS}")
    elif (rule and not is_weighted) or (rule is None and not listing.has_measures):
        unused = {n: cells for n, cells in listing.link_data.items() if n != listing.weight_name}
        if others := doubtful_weights(unused, has_weights=is_weighted):
            choice = "--weights ignore drops them all" if rule else _CHOOSE_WEIGHTS
            ask(f"the weights may be {listed(others)}: name them with --weight-column; {choice}")
        elif options.weights and not listing.model:
            listing.notices.append("No weights were found, so each is 1.")
    return weights


def _each_pair_once(
    listing: Listing, records: np.ndarray, weights: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, ReadOptions]:
    """Without mirror images. In the options, `pairs` is left only if couplings are to double."""
    if listing.bonds:
        return records, weights, options
    ends, ask = listing.ends[records], listing.questions.append
    pairs, forward = pair_codes(ends, len(listing.labels)), ends[:, 0] < ends[:, 1]
    mirrored = is_mirrored(pairs, weights, forward)
    # A QUBO is written both ways, and dimod adds up the two orders of a pair in a list.
    is_list = listing.directed is None and not listing.both_ways
    in_doubt = options.spins == "01" or (options.sign == "plus" and mirrored and is_list)
    if in_doubt and options.pairs is None and len(records):
        if mirrored and options.repeats:
            options = replace(options, pairs="twice" if options.repeats == "keep" else "once")
        elif mirrored or "pairs" in listing.unstated:
            ask(
                "it holds a symmetric matrix Q, or one triangle of it; --pairs twice means x'Qx "
                "over all i and j, as in BiqMac and MQLib, and --pairs once the sum over i <= j"
            )
    if mirrored:
        if not listing.both_ways and not in_doubt and options.pairs != "twice":
            listing.notices.append("Every edge is listed in both directions, and counts once.")
        return records[forward], weights[forward], options
    has_arcs = listing.arcs(unless_stated=listing.both_ways and 0 < forward.sum() < len(ends))
    if has_arcs.any():
        listing.notices.append("The graph is directed; directions were dropped.")
    matters = options.uses_weights or options.pairs
    if not matters or not len(both := np.intersect1d(pairs[forward], pairs[~forward])):
        return records, weights, options
    if options.pairs is not None:  # both triangles are here, so x'Qx adds their entries
        repeats = options.repeats or ("keep" if options.pairs == "twice" else "merge")
        return records, weights, replace(options, pairs=None, repeats=repeats)
    opposed = np.isin(pairs, both)
    if options.repeats is None and (listing.arcs(unless_stated=True).any() or opposed.all()):
        # Whole weights that differ by direction are counts, as of letters sent, and add up.
        echoes = is_mirrored(pairs[opposed], weights[opposed], forward[opposed])
        echoes &= listing.weights is not None
        if options.weight_rule == "real" or (options.weights == "integer" and echoes):
            ask(
                f"it is not symmetric, yet {listing.link_name(records[opposed][0])} is listed in "
                "both directions; --repeats keep adds the two weights, and --repeats merge takes "
                "their mean"
            )
    return records, weights, options


def is_mirrored(pairs: np.ndarray, weights: np.ndarray, forward: np.ndarray) -> bool:
    """Whether every edge is listed once in each direction, with equal weights."""
    if len(pairs) == 0 or 2 * forward.sum() != len(pairs):
        return False
    there, back = np.lexsort((weights, pairs, forward)).reshape(2, -1)
    return np.array_equal(pairs[there], pairs[back]) and np.allclose(
        weights[there], weights[back], rtol=1e-10, atol=0
    )


def _apply_weight_rule(
    weights: np.ndarray, options: ReadOptions, listing: Listing
) -> tuple[np.ndarray, float]:
    """Each record's coupling, and the most that rounding changed one."""
    rule, scale = options.weight_rule, options.weight_scale
    if rule == "sign":
        if not np.isin(weights, (-1, 0, 1)).all():
            listing.notices.append("Only the signs of the weights were kept.")
        return np.sign(weights), 0.0
    if not options.uses_weights:
        if rule is None and (negative := int((weights < 0).sum())):
            raise InputError(
                f"it has {counted(negative, 'negative weight')}, and dropping signs changes the "
                "model; use --weights real, --weights sign, --weights integer or --weights ignore"
            )
        if (weights != 1).any():
            listing.notices.append("The weights were ignored.")
        return np.ones(len(weights)), 0.0
    largest = float(np.abs(weights).max(initial=0)) * abs(scale or 1)
    if largest > (limit := MAX_REAL_COUPLING if rule == "real" else MAX_COUPLING):
        advice = "--zeros drop makes inf no link" if largest == np.inf else "scale the weights down"
        raise InputError(f"a coupling of {largest:g} is past the limit of {limit:g}; {advice}")
    if rule == "real":
        return weights, 0.0
    scaled = weights * (scale or 1)
    rounded = np.copysign(np.floor(np.abs(scaled) + 0.5), scaled)
    change = np.abs(scaled - rounded)
    if scale is None and (fractional := change > 1e-9 * np.abs(scaled)).any():
        raise InputError(
            f"the weight {weights[fractional][0]:.12g} is not an integer; use --weights real or "
            "sign, or add --weight-scale X to multiply the weights by X and round them"
        )
    if scale is not None:
        listing.notices.append(
            f"The weights were multiplied by {scale:g} and rounded, by at most "
            f"{change.max(initial=0):.2g}; a coupling J of {1 / scale:g} restores their units."
        )
    return rounded, float(change[change > 1e-9 * np.abs(rounded)].max(initial=0))


def _combine_repeats(
    listing: Listing, pair_of: NDArray, weights: NDArray, values: NDArray, options: ReadOptions
) -> np.ndarray:
    """Each pair's coupling, from those of its records."""
    rule, note = options.weight_rule, listing.notices.append
    sums, counts = np.bincount(pair_of, values), np.bincount(pair_of)
    if len(counts) == len(values):
        return sums
    repeats = counted(len(values) - len(counts), "repeated edge")
    adds = listing.bonds or rule in ("integer", "real")
    if options.repeats == "keep" or (options.repeats is None and adds):
        if listing.bonds and listing.lattice is not None:
            note(
                f"A periodic side is so short that bonds are doubled ({repeats}); "
                "--repeats merge makes them single."
            )
        else:
            note(f"Kept {repeats} in parallel: their couplings add up.")
        return sums
    if rule == "real":
        note(f"Merged {repeats}, taking the mean of the weights.")
        return sums / (np.maximum(counts, 2) if listing.both_ways else counts)  # a matrix has 0s
    note(f"Merged {repeats}{'' if options.repeats else ' for the Ising model'}.")
    clashes = (sums / counts)[pair_of] != values
    if clashes.any() and rule == "integer":
        raise InputError(
            f"a pair has different weights, such as {weights[clashes][0]:g}, which --repeats merge "
            "cannot make one; --repeats keep adds them"
        )
    if clashes.any():
        note("A pair listed with different signs took the sign of its summed weights.")
        return np.sign(np.bincount(pair_of, weights))
    return sums / counts
