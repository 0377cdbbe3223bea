"""A source's local fields and convention, turned into those of `Hamiltonian`."""

from dataclasses import replace

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.graphs.attributes import COUPLING_NAMES, FIELD_NAMES, possible_fields
from jdos_dask.graphs.cells import plain_name
from jdos_dask.graphs.graph import Hamiltonian
from jdos_dask.graphs.listing import Listing, StatedModel
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.graphs.values import values_on_nodes
from jdos_dask.sites import Site
from jdos_dask.text import counted, quoted

SIGN_QUESTION = (
    "files of this kind come with either sign; --sign plus makes a positive weight favour unlike "
    "spins, as in Max-Cut, and minimises a QUBO, and --sign minus makes it a ferromagnetic "
    "coupling, and maximises a QUBO, which also needs --spins 01"
)


def as_stated(listing: Listing, options: ReadOptions) -> ReadOptions:
    """The options, with what a source that is a whole model says of itself."""
    if listing.model is None and plain_name(listing.weight_name) not in COUPLING_NAMES:
        return options
    stated = listing.model or StatedModel()
    own = {"sign": stated.sign, "spins": stated.spins, "pairs": stated.sign and "once"}
    for name, value in (own | {"anisotropy": stated.anisotropy}).items():
        if value and (given := getattr(options, name)) not in (None, value):
            raise InputError(f"this model has --{name} {value} by itself, not {given}")
    return replace(
        options,
        weights=options.weights or "real",
        sign=stated.sign or options.sign,
        spins=stated.spins or options.spins,
        anisotropy=stated.anisotropy or options.anisotropy,
    )


def hamiltonian_of(
    listing: Listing, edges: np.ndarray, couplings: np.ndarray, options: ReadOptions
) -> Hamiltonian:
    """The source's couplings and fields, for the sign minus, ±1 for 0/1 and each pair once."""
    scale, sign = options.weight_scale or 1, -1 if options.sign == "plus" else 1
    fields = sign * scale * _local_fields(listing, options)
    couplings = sign * couplings * (2 if options.pairs == "twice" else 1)
    constant = scale * listing.model.offset if listing.model else 0.0
    if options.weights != "ignore":
        if "spins" in listing.unstated and options.spins is None:
            listing.questions.append(
                "it does not say what its variables are; --spins pm means -1 and 1, which dimod "
                "calls SPIN, and --spins 01 means 0 and 1, which it calls BINARY"
            )
        if "sign" in listing.unstated and options.sign is None:
            listing.questions.append(SIGN_QUESTION)
    if options.spins == "01":  # x = (s + 1) / 2
        couplings = couplings / 4
        constant -= couplings.sum() + fields.sum() / 2
        fields = fields / 2 + np.bincount(edges.ravel(), couplings.repeat(2), len(fields))
    site = Site.of({name: value for name, value in vars(options).items() if value is not None})
    return Hamiltonian(couplings, fields, constant, site)


def _local_fields(listing: Listing, options: ReadOptions) -> np.ndarray:
    given = options.local_fields
    word = given if isinstance(given, str) else None
    fields = _diagonal_fields(listing, options)
    if listing.model is not None and listing.model.fields is not None and word != "ignore":
        if given is not None and word != "diagonal":
            raise InputError("this model has its own fields, so it takes no --local-fields")
        return fields + listing.model.fields
    if given is None:
        _ask_about_unused_fields(listing)
    if given is None or word in ("diagonal", "ignore"):
        return fields
    values = values_on_nodes(listing, given, options, FIELD_NAMES)
    is_sparse = isinstance(given, dict) and np.isnan(values).sum() == len(values) - len(given)
    if (missing := np.isnan(values)).any() and options.missing_field is None and not is_sparse:
        listing.questions.append(
            f"there is no local field for {counted(missing.sum(), 'node')}, such as "
            f"{quoted(listing.labels[missing.argmax()])}; --missing-field 0 gives those the field 0"
        )
    return fields + np.where(missing, options.missing_field or 0, values)


def _diagonal_fields(listing: Listing, options: ReadOptions) -> np.ndarray:
    loops = listing.ends[:, 0] == listing.ends[:, 1]
    n_nodes, n_loops = len(listing.labels), int(loops.sum())
    values = np.zeros(n_loops) if listing.weights is None else listing.weights[loops]
    if options.has_diagonal:
        if (missing := np.isnan(values)).any() and options.missing_field is None:
            listing.questions.append("an entry 'i i b' lacks its b; --missing-field 0 makes it 0")
        values = np.where(missing, options.missing_field or 0, values)
        return np.bincount(listing.ends[loops, 0], values, n_nodes).astype(float)
    is_unspoken = options.local_fields is None and options.weights != "ignore"
    is_adjacency = not options.is_model and np.all(listing.weights == 1)
    if n_loops and is_unspoken and not is_adjacency and np.nan_to_num(values).any():
        listing.questions.append(
            f"it has {counted(n_loops, 'value')} on its diagonal; --local-fields diagonal makes "
            "them local fields, and --local-fields ignore drops them; a QUBO needs --spins 01"
        )
    return np.zeros(n_nodes)


def _ask_about_unused_fields(listing: Listing) -> None:
    is_model = listing.model is not None or plain_name(listing.weight_name) in COUPLING_NAMES
    if names := possible_fields(listing.node_data, any_name=is_model):
        listing.questions.append(
            f"its nodes have numbers called {quoted(names[0])}; --local-fields "
            f"{quoted(names[0])} makes them the local fields, and --local-fields ignore drops them"
        )
    elif is_model and (names := possible_fields(listing.link_data, besides=listing.weight_name)):
        listing.questions.append(
            f"its rows have numbers called {quoted(names[0])}; --local-fields FILE takes the local "
            "fields from a table of nodes, and --local-fields ignore drops them"
        )
