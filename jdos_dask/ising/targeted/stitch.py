"""From the walkers' states to an estimate: each field on its own, and then all together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from jdos_dask.engine.method import Arrays, Estimate
from jdos_dask.ising.targeted import local, steering
from jdos_dask.ising.targeted.cells import add_cells
from jdos_dask.ising.targeted.evidence import Evidence
from jdos_dask.ising.targeted.flat_histogram import Barriers, bin_energy
from jdos_dask.ising.targeted.mixing import ENERGY, PATTERN, Mixing
from jdos_dask.ising.targeted.plan import TargetedTuning
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.reweight import density_of_states
from jdos_dask.ising.targeted.table import reweighted
from jdos_dask.ising.targeted.walker import CHAIN_STATE, Ladder
from jdos_dask.observables import all_observables
from jdos_dask.stats import jackknife_error

Family = tuple[int, int]
"""A window and a replica."""

_JUDGED = ("heat_capacity", "abs_susceptibility")


@dataclass(frozen=True)
class Sampled:
    """What is known at one field. It travels between workers, and so holds no model."""

    field: float
    levels: xr.Dataset
    mixing: Mixing
    beyond: tuple[float, float]
    """As in `Outlook`."""
    barriers: Barriers | None
    exposed: np.ndarray
    finders: int
    """These two as in `Evidence`."""
    doubts: dict[str, np.ndarray]
    """Each fault, with a mask of the rungs that show it."""
    on_grid: Arrays
    """Variables and their errors, each over the grid's distinct β first."""
    lowest: Arrays
    chains: Arrays
    """For the forks of the next round, if there are any."""


def merge_forks(families: Sequence[Family], states: Iterable[Arrays]) -> dict[Family, Arrays]:
    """One state for each family: the first member's chains, and all members' tallies."""
    merged: dict[Family, Arrays] = {}
    for family, state in zip(families, states, strict=True):
        known = merged.setdefault(family, state)
        if known is state:
            continue
        lowest = min(known, state, key=lambda state: state["lowest_energy"][0])
        if state["epoch"] != known["epoch"]:  # a time budget ended the round that began an epoch
            known = max(known, state, key=lambda state: state["epoch"][0])
        else:
            cells, sums = add_cells([(x["cells"], x["sums"]) for x in (known, state)])
            known = known | {
                name: known.get(name, 0) + state[name]
                for name in local.sum_names()
                if name in state
            }
            probes = _stacked([known["probes"], state["probes"]]).sum(axis=0)
            known |= {"cells": cells, "sums": sums, "probes": probes}
        merged[family] = known | {name: lowest[name] for name in ("lowest_energy", "lowest_state")}
    return merged


def join_windows(
    region: Region,
    replicas: int,
    forks_next: bool,
    ladder: Ladder,
    parts: Sequence[dict[Family, Arrays]],
) -> Sampled | None:
    """None if some walker has not yet set foot on these rungs."""
    model, guide, windows = ladder.model, ladder.guide, range(len(ladder.guide.efforts))
    found = {family: state for part in parts for family, state in part.items()}
    if (
        sum(state["epoch"][0] == guide.epoch[0] for state in found.values())
        < len(windows) * replicas
    ):
        return None
    states = [[found[window, replica] for replica in range(replicas)] for window in windows]
    by_replica = list(zip(*states, strict=True))
    probes = _stacked([state["probes"] for row in states for state in row])
    probes = np.concatenate(np.split(probes, len(windows)), axis=2)
    passages = np.array([state["passages"][0] for state in states[0]])
    descents = np.sum([state["descents"] for state in states[0] if "descents" in state], axis=0)
    trips = passages if model.frustrated else None
    mixing = Mixing(guide.betas, region.betas[0], probes, trips, descents)

    tallies = [add_cells([(x["cells"], x["sums"]) for x in own]) for own in by_replica]
    cells = np.unique(np.concatenate([keys for keys, _ in tallies]))
    sums = np.zeros((replicas, len(tallies[0][1]), len(cells)))
    for into, (keys, own) in zip(sums, tallies, strict=True):
        into[:, np.searchsorted(cells, keys)] = own
    energy_probes = probes[:, :, :, ENERGY].sum(axis=1)
    levels, ln_z, solved = density_of_states(model, guide, cells, sums, energy_probes)

    energies = levels["level_energy"].values[0] - model.field * levels["level_moment"].values[0]
    energies -= model.constant
    bests = [min(own, key=lambda x: x["lowest_energy"][0])["lowest_state"] for own in by_replica]
    bound = ladder.outlook.least_ln_z
    evidence = Evidence(model, guide.betas, ln_z, bound, energies.min(), np.array(bests))
    doubts = mixing.doubts() | evidence.doubts()
    doubts["The equations that join the rungs were not solved"] = np.full(len(bound), not solved)
    barriers, beyond = None, ladder.outlook.beyond
    if not model.site.is_ising:
        visits = np.concatenate([sum(state["visits"] for state in row) for row in states])
        given = guide.betas, visits, guide.every_bias, ladder.observer.betas
        barriers = Barriers(*given, bin_energy(model))
        beyond = barriers.beyond(region.betas[-1])
    levels["level_poor"] = "level", _are_poor(energies, mixing, doubts)

    if any(ladder.observer.lacks_states(state) for state in found.values()):
        doubts["Fewer states were drawn than asked for"] = np.isin(guide.betas, region.betas)

    return Sampled(
        model.field,
        levels,
        mixing,
        beyond,
        barriers,
        evidence.exposed,
        evidence.finders,
        doubts,
        _judged(region, ladder, levels) | _observed(ladder, states),
        _lowest(evidence),
        {
            f"{name}_{{v}}_{window}": np.stack([state[name] for state in states[window]])
            for window in (windows if forks_next else ())
            for name in CHAIN_STATE
        },
    )


def conclude(
    region: Region,
    tuning: TargetedTuning,
    round: int,
    ladders: Sequence[Ladder],
    found: Sequence[Sampled | None],
    previous: Estimate | None,
) -> Estimate:
    fields = [field for field in found if field is not None]
    if len(fields) < len(found):
        return previous or Estimate(
            {}, np.inf, 0, ["The first round is not complete."], learning=True
        )
    levels = {
        str(name): xr.Variable.concat([x.levels.variables[name] for x in fields], "level").values
        for name in fields[0].levels
    }
    on_grid = {name: np.stack([x.on_grid[name] for x in fields], 1) for name in fields[0].on_grid}
    errors = squared_errors(on_grid)
    checks = {
        f"{name}_error": float(np.sqrt(squares[region.beta_index][:, region.field_index].mean()))
        for name, squares in errors.items()
    }
    placing = round < tuning.placing_rounds
    levels["level_poor"] |= placing
    guides = steering.next_guides(
        [
            steering.Field(ladder, x.mixing, x.beyond, x.barriers)
            for ladder, x in zip(ladders, fields, strict=True)
        ],
        region,
        np.sum(list(errors.values()), axis=0),
        np.hypot(*(_share_of_peak(on_grid[name], on_grid[name]) for name in _JUDGED)),
        round + 1,
        placing,
        tuning.least_effort,
    )
    guide: Arrays = {}
    for v, field in enumerate(fields):
        guide |= guides[v].arrays(v) | {name.format(v=v): x for name, x in field.chains.items()}
    arrays = {name: x for name, x in on_grid.items() if name.removesuffix("_error") not in _JUDGED}
    arrays |= {name: np.stack([x.lowest[name] for x in fields]) for name in fields[0].lowest}
    estimate = Estimate(
        levels | arrays, max(checks.values()), len(levels["level_poor"]), guide=guide
    )
    return replace(
        estimate,
        doubts=["The rungs are still being placed."] * placing + _doubts(fields),
        checks=checks | _mixing_checks(ladders, fields) | _depth_checks(region, fields),
        learning=placing,
    )


def _stacked(probes: Sequence[np.ndarray]) -> np.ndarray:
    """Walkers that a time budget stopped a round earlier have fewer pieces."""
    stacked = np.zeros((len(probes), max(map(len, probes)), *probes[0].shape[1:]))
    for into, own in zip(stacked, probes, strict=True):
        into[: len(own)] = own
    return stacked


def _are_poor(energies: np.ndarray, mixing: Mixing, doubts: dict[str, np.ndarray]) -> np.ndarray:
    """The levels of the hottest doubted rung and all below, whose ln Z comes by way of it."""
    doubted, profile = np.any(list(doubts.values()), axis=0), mixing.profile
    tops = profile.energy + 0.5 * np.maximum(profile.energy_spread, 1 / mixing.betas[-1])
    return energies <= tops[doubted].max(initial=-np.inf)


def _judged(region: Region, ladder: Ladder, levels: xr.Dataset) -> Arrays:
    tables = reweighted(levels, ladder.model.site, ladder.model.n, 1 / region.betas, region.mirrors)
    judged: Arrays = {}
    for name in _JUDGED:
        judged |= {name: tables[name][0], f"{name}_error": jackknife_error(tables[name][1:], 0)}
    return judged


def _observed(ladder: Ladder, states: Sequence[Sequence[Arrays]]) -> Arrays:
    guide, observer = ladder.guide, ladder.observer
    parts = [
        observer.estimates(replicas, guide.betas[guide.stretch(window)][watched])
        for window, replicas in enumerate(states)
        if len(watched := guide.watched(window, observer.betas))
    ]
    return {
        name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())
    }


def _lowest(evidence: Evidence) -> Arrays:
    model, energies = evidence.model, evidence.energies
    state = model.values[model.numbered(evidence.lowest_states[energies.argmin()])][model.site_of]
    return {"lowest_energy": energies + model.constant, "lowest_state": state}


def squared_errors(on_grid: Arrays) -> Arrays:
    """[β, field] for each quantity that the tolerance bounds."""
    squares = {}
    for name, values in on_grid.items():
        if (error := on_grid.get(f"{name}_error")) is not None and error.size:
            if not all_observables()[name].bounded:
                continue
            error = _share_of_peak(error, values) if all_observables()[name].relative else error
            square = np.nan_to_num(error**2, nan=np.inf, posinf=np.inf)
            squares[name] = square.reshape(*square.shape[:2], -1).mean(axis=-1)
    return squares


def _share_of_peak(array: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A response below the floor is that of a frozen model, and is zero but for rounding."""
    return array / max(values.max(), 1e-12)


def _doubts(fields: Sequence[Sampled]) -> list[str]:
    return placed_doubts(
        (x.field, {fault: x.mixing.betas[rungs] for fault, rungs in x.doubts.items()})
        for x in fields
    )


def placed_doubts(fields: Iterable[tuple[float, Mapping[str, np.ndarray]]]) -> list[str]:
    """From each field, and the values of β that show each fault there."""
    places: dict[str, list[tuple[float, np.ndarray]]] = {}
    for field, faults in fields:
        for fault, betas in faults.items():
            if len(betas):
                places.setdefault(fault, []).append((field, betas))
    doubts = []
    for fault, where in places.items():
        betas = np.concatenate([betas for _, betas in where])
        with np.errstate(divide="ignore"):
            span = f"between T = {1 / betas.max():.3g} and {1 / betas.min():.3g}"
        at = f"h = {where[0][0]:g}" if len(where) == 1 else f"{len(where)} of the fields"
        doubts.append(f"{fault} {span}, at {at}.")
    return doubts


def _mixing_checks(ladders: Sequence[Ladder], fields: Sequence[Sampled]) -> dict[str, float]:
    mixings = [field.mixing for field in fields]
    checks = {
        "independent_samples": min(x.independent_samples[:, :PATTERN].min() for x in mixings),
        "widest_gap": max(x.gaps.max() for x in mixings),
        "burn_in_rounds": max(ladder.guide.epoch[0] for ladder in ladders),
    }
    if passages := [x.passages.min() for x in mixings if x.passages is not None]:
        checks["passages"] = min(passages)
    if barrier := -min(float(ladder.guide.biases.min(initial=0)) for ladder in ladders):
        checks["barrier"] = barrier
    return checks


def _depth_checks(region: Region, fields: Sequence[Sampled]) -> dict[str, float]:
    exposed = [field for field in fields if field.exposed.any()]
    if not exposed:
        return {}
    beta = max(min(x.mixing.betas[x.exposed][0] for x in exposed), region.betas[0])
    return {"deeper_state_matters_below": 1 / beta, "found_lowest": min(x.finders for x in exposed)}


def assumptions(checks: Mapping[str, float], replicas: int) -> list[str]:
    """What a verdict must add where a frustrated model's result rests on a few states."""
    if "deeper_state_matters_below" not in checks:
        return []
    return [
        f"At T = {checks['deeper_state_matters_below']:.3g} and below, the result assumes that "
        "this frustrated model has no state far deeper than those found, which no run can prove: "
        f"{checks['found_lowest']:.0f} of the {replicas // 2} replicas that started at random "
        "reached the lowest energy."
    ]
