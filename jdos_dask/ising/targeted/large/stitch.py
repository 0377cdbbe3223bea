"""From the replicas' tallies to an estimate: each field on its own, and then all together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jdos_dask.engine.method import Arrays, Estimate
from jdos_dask.ising.targeted.large import moves as probes
from jdos_dask.ising.targeted.large.curves import Curves, Rungs
from jdos_dask.ising.targeted.large.settling import LEAST_CYCLES, Settling
from jdos_dask.ising.targeted.large.steering import Needs, share_round
from jdos_dask.ising.targeted.large.walker import CHECKED, Guide, Sampler, checked_and_kept
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.stitch import placed_doubts, squared_errors
from jdos_dask.stats import jackknife_error
from jdos_dask.store.store import named_after

_JUDGED = {
    "heat_capacity": ("energy_variance", 2),
    "abs_susceptibility": ("abs_moment_variance", 1),
}
"""Each one's curve, and the power of β that it takes."""
_RIPE_CYCLES = 16
_GAP = 3e-4  # in ln Z for each spin
_URGENT_ERROR = 0.015
_FEW_STATES, _DEEPER = np.log(2) / 2, 0.2  # as in `evidence`


@dataclass(frozen=True)
class Sampled:
    """What is known at one field. It travels between workers, and so holds no model."""

    field: float
    needs: Needs
    """But for the errors, which are shares of a peak over all fields."""
    doubts: dict[str, np.ndarray]
    """Each fault, with the values of β that show it."""
    poor: np.ndarray
    """For each rung."""
    on_grid: Arrays
    likely: Arrays
    """The errors that the judged variables should have, by the noise of the rungs."""
    lowest: Arrays
    checks: dict[str, float]


def join_replicas(
    sampler: Sampler, grid: np.ndarray, guide: Guide, replicas: int, read: Iterable[Arrays]
) -> Sampled | None:
    """None until every replica has walked on all the first blocks."""
    states = [{name: x for name, x in state.items() if name != "spins"} for state in read]
    model, first, blocks = sampler.moves.model, len(guide.observed_from), len(guide.betas)
    if len(states) < replicas or not all(state["done"][:first].all() for state in states):
        return None
    done = np.min([np.pad(x["done"], (0, blocks - len(x["done"]))) for x in states], axis=0)
    sums = np.stack([checked_and_kept(state, blocks) for state in states])
    judged = [probes.ENERGY, probes.SIZE, *[probes.MOMENT] * (not sampler.observer.is_even)]
    judged += [probes.PATTERN] * model.frustrated
    settling = Settling(guide.betas, done, sums[..., judged, :], sampler.copies)
    rungs = _pooled(settling, sums[:, 1], first)
    curves = Curves.through(rungs, sampler.moves, sampler.observer.is_even)

    betas, unsettled = curves.betas, np.intersect1d(curves.betas[rungs.poor], grid)
    doubts = {x: np.intersect1d(guide.betas[at], unsettled) for x, at in settling.faults.items()}
    gaps = curves.ln_z_bias * (betas[:-1] < grid[-1])
    gaps = (gaps > gaps.max() / 10) & (gaps.sum() > _GAP * model.n)
    doubts["The energy jumps, or has not settled, which leaves ln Z in doubt"] = np.r_[
        betas[:-1][gaps], betas[1:][gaps]
    ]
    lowest, energy = _lowest(sampler, states)
    ln_z = curves.at_rungs("ln_z")
    ln_weight = -betas * energy - ln_z[0]
    is_missed = ln_weight > 6 * jackknife_error(ln_z[1:] - ln_z[0], 0) + 1e-6 * np.abs(ln_z[0])
    doubts["A phase is missing, as ln Z is below the lowest state's own term"] = betas[is_missed]
    poor = rungs.poor | np.logical_or.accumulate(np.r_[False, gaps] | is_missed)

    (unready, short), observed = _observed(sampler, guide, settling, states)
    watched = [np.intersect1d(guide.betas[:first][mask], grid) for mask in (unready, short)]
    doubts["The states that were observed may be from the burn-in"] = watched[0]
    doubts["Fewer states were drawn than asked for"] = watched[1]
    pins, likely = np.searchsorted(betas, grid), {}
    for noise, (name, (curve, power)) in zip(curves.noise, _JUDGED.items(), strict=True):
        likely[name] = noise[pins] * grid**power / model.n
        tables = np.maximum(curves.at_rungs(curve)[:, pins], 0) * grid**power / model.n
        observed |= {name: tables[0], f"{name}_error": jackknife_error(tables[1:] - tables[0], 0)}
    samples = (settling.samples * (guide.betas == grid[:, None, None])).max(axis=(1, 2))
    checks = {"independent_samples": samples.min()}
    exposed = -ln_weight < np.minimum(_FEW_STATES * model.n, -_DEEPER * betas * energy)
    if model.frustrated and exposed[pins].any():
        checks["deeper_state_matters_below"] = 1 / grid[exposed[pins]][0]
    guide = replace(guide, done=done)
    needs = Needs(guide, curves, grid, np.empty(0), settling.settled, unready, short, gaps)
    return Sampled(model.field, needs, doubts, poor, observed, likely, lowest, checks)


def _pooled(settling: Settling, kept: np.ndarray, first: int) -> Rungs:
    """Unsettled chains count only where there is no other, and those of a new block not at once."""
    betas, settled = settling.betas, settling.settled
    is_ripe = (np.arange(len(betas)) < first) | (settling.done >= _RIPE_CYCLES)
    used = settled | (is_ripe[:, None] & ~np.isin(betas, betas[settled]))
    distinct, rung = np.unique(betas[used], return_inverse=True)
    members = (rung == np.arange(len(distinct))[:, None]).astype(float)
    sums = np.einsum("kl,rlpq->rkpq", members, kept[:, used])
    bias = members @ settling.energy_bias[used] / members.sum(axis=1)
    return Rungs(distinct, sums, ~np.isin(distinct, betas[settled]), bias)


def _lowest(sampler: Sampler, states: Sequence[Arrays]) -> tuple[Arrays, float]:
    """The search's state counts for the first replica alone, as it was found only once."""
    model, best = sampler.moves.model, sampler.starts[0]
    energies = np.full(len(states), sampler.moves.origin[probes.ENERGY])
    if model.frustrated:
        found = np.concatenate([state["lowest_energy"] for state in states])
        if found.min() < energies[0]:
            best = states[int(found.argmin())]["lowest_state"]
        energies = np.r_[min(energies[0], found[0]), found[1:]]
    energies += model.constant
    return {"lowest_energy": energies, "lowest_state": best[model.site_of]}, energies.min()


def _observed(
    sampler: Sampler, guide: Guide, settling: Settling, states: Sequence[Arrays]
) -> tuple[np.ndarray, Arrays]:
    """Which first blocks must observe anew and which for longer, and the grid's variables."""
    observer, parts = sampler.observer, []
    unready, short = masks = np.zeros((2, len(guide.observed_from)), bool)
    for block, since in enumerate(guide.observed_from):
        if len(pins := guide.pins(block, observer.betas)):
            own = [named_after(f"observed_{block}_", state) for state in states]
            parts.append(observer.estimates(own, guide.betas[block, pins]))
            was_settled = since < guide.done[block] or since > CHECKED * settling.done[block]
            is_new = all(tallies["since"] == since for tallies in own)
            unready[block] = not (settling.settled[block, pins].all() and was_settled and is_new)
            short[block] = any(map(observer.lacks_states, own))
    names = parts[0] if parts else ()
    return masks, {name: np.concatenate([part[name] for part in parts]) for name in names}


def conclude(
    region: Region, cycles: int, found: Sequence[Sampled | None], previous: Estimate | None
) -> Estimate:
    """`cycles` are those that fit the next round."""
    fields = [field for field in found if field is not None]
    if len(fields) < len(found):
        doubts = ["The first round is not complete."]
        return previous or Estimate({}, np.inf, 0, doubts, learning=True)
    on_grid = {name: np.stack([x.on_grid[name] for x in fields], 1) for name in fields[0].on_grid}
    errors = squared_errors(on_grid)
    checks = {
        f"{name}_error": float(np.sqrt(squares[region.beta_index][:, region.field_index].mean()))
        for name, squares in errors.items()
    }
    # The likely errors steer, as the jackknife's own are rough.
    likely = {f"{name}_error": np.stack([x.likely[name] for x in fields], 1) for name in _JUDGED}
    errors = squared_errors(on_grid | likely)
    worst, judged = max(checks.values()), [errors.pop(name) for name in _JUDGED]
    parts = np.minimum([*judged, sum(errors.values(), np.zeros_like(judged[0]))], 1)
    needs = [replace(x.needs, errors=parts[..., v]) for v, x in enumerate(fields)]
    guide: Arrays = {}
    for v, own in enumerate(share_round(needs, cycles, worst > _URGENT_ERROR)):
        guide |= own.of_field(v)

    arrays = {name: x for name, x in on_grid.items() if name.removesuffix("_error") not in _JUDGED}
    arrays |= {name: np.stack([x.lowest[name] for x in fields]) for name in fields[0].lowest}
    rungs = [_rungs(field, region.betas) for field in fields]
    arrays |= {name: np.concatenate([x[name] for x in rungs]) for name in rungs[0]}
    checks |= {
        "rungs": sum(len(x.poor) for x in fields),
        "independent_samples": min(x.checks["independent_samples"] for x in fields),
    }
    if exposed := max(x.checks.get("deeper_state_matters_below", 0) for x in fields):
        checks["deeper_state_matters_below"] = exposed
    is_young = max(x.needs.guide.done.max() for x in fields) < LEAST_CYCLES
    doubts = placed_doubts([(field.field, field.doubts) for field in fields])
    return Estimate(arrays, worst, len(arrays["rung_poor"]), doubts, checks, guide, is_young)


def _rungs(field: Sampled, grid: np.ndarray) -> Arrays:
    curves = field.needs.curves
    inside = (curves.betas >= grid[0]) & (curves.betas <= grid[-1])
    return {
        "rung_beta": curves.betas[inside],
        "rung_field": np.full(inside.sum(), field.field),
        "rung_poor": field.poor[inside],
        "rung_unresolved": curves.unresolved[inside],
        "rung_terms": curves.terms.swapaxes(0, 1)[inside],
    }
