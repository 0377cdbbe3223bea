"""One replica at one field: blocks of 32 chains, each at its own temperature, and their tallies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from jdos_dask.engine.method import Arrays, Segment, Stored
from jdos_dask.ising.targeted.large.moves import Moves
from jdos_dask.ising.targeted.local import Observer
from jdos_dask.kernels.lanes import LANES
from jdos_dask.store.store import named_after

CHECKED, KEPT = 0.25, 0.4
"""The shares of a block's cycles at which the last part of its burn-in, and its samples, begin."""

_PIECE_GROWTH = 1.1


@dataclass(frozen=True)
class Guide(Stored):
    """Each array is over the blocks. Those of the first guide hold the grid's own points."""

    betas: np.ndarray
    """[block, lane], rising within a block."""
    done: np.ndarray
    cycles: np.ndarray
    """Those before this round, and those in it."""
    observed_from: np.ndarray
    """The cycle from which states are observed. There is one for each of the first blocks."""

    @classmethod
    def read(cls, arrays: Mapping[str, np.ndarray], v: int) -> Self:
        return cls.from_arrays(named_after(f"guide_{v}_", dict(arrays)))

    def of_field(self, v: int) -> Arrays:
        return {f"guide_{v}_{name}": array for name, array in self.arrays().items()}

    def pins(self, block: int, grid: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.betas[block], grid))


@dataclass(frozen=True)
class Sampler:
    """All that the replicas of one field share."""

    moves: Moves
    observer: Observer
    starts: np.ndarray
    """[state, site]: the lowest that is known, and then those to hold it against."""
    copies: int

    def first_state(self, blocks: int, replica: int, rng: np.random.Generator) -> Arrays:
        """Clusters take an unfrustrated model anywhere, and most quickly from its ordered state.

        A frustrated one may stay where it starts, so its odd replicas start at random.
        """
        model = self.moves.model
        if replica % 2 and model.frustrated:
            spins = rng.integers(2**32, size=(blocks, self.copies, model.n), dtype=np.uint32)
        else:
            other = replica % 4 == 2 and len(self.starts) > 1
            start = self.starts[1 + replica // 4 % (len(self.starts) - 1) if other else 0]
            spins = np.tile((start < 0) * np.uint32(2**32 - 1), (blocks, self.copies, 1))
        return {
            "spins": spins,
            "done": np.zeros(blocks, int),
            "pieces": np.empty((0, 2), int),
            "tallies": np.empty((0, LANES, len(self.moves.origin), 3)),
        }

    def walk(self, guide: Guide, state: Arrays, segment: Segment) -> Arrays:
        """Tallies are kept in pieces of time, keyed by their block and first cycle."""
        moves, spins = self.moves, _with_new_blocks(state["spins"], guide.betas)
        done = np.pad(state["done"], (0, len(spins) - len(state["done"])))
        pieces = dict(zip(map(tuple, state["pieces"].tolist()), state["tallies"], strict=True))
        turns = np.array_split(np.arange(len(spins)).repeat(guide.cycles), segment.count)
        for block, count in zip(*np.unique(turns[segment.index], return_counts=True), strict=True):
            numbers = range(done[block], done[block] + count)
            cycles = moves.cycles(spins[block], guide.betas[block], numbers, segment.rng)
            for number, tallies in zip(numbers, cycles, strict=True):
                key = int(block), _first_of_piece(number)
                pieces[key] = pieces.get(key, 0) + tallies
                if block < len(guide.observed_from):
                    state = _observe(self.observer, guide, block, spins[block], state)
            done[block] += count
            if moves.model.frustrated:
                state = state | _lowest(moves, spins[block, 0], state)
        if keys := [key for key in pieces if key[1] >= int(CHECKED * done[key[0]])]:
            state = state | {
                "pieces": np.array(keys),
                "tallies": np.stack([pieces[x] for x in keys]),
            }
        return state | {"spins": spins, "done": done}


def checked_and_kept(state: Arrays, blocks: int) -> np.ndarray:
    """[2, block, lane, probe, power]: the tallies of the end of the burn-in, and those after it."""
    block, first = state["pieces"].T
    is_kept = first >= np.rint(KEPT * state["done"][block])
    sums = np.zeros((2, blocks, *state["tallies"].shape[1:]))
    np.add.at(sums, (is_kept.astype(int), block), state["tallies"])
    return sums


def _first_of_piece(cycle: int) -> int:
    return cycle and min(math.ceil(_PIECE_GROWTH ** int(math.log(cycle, _PIECE_GROWTH))), cycle)


def _with_new_blocks(spins: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """A new chain starts as a copy of the one nearest in temperature."""
    known = len(spins)
    grown = np.zeros((len(betas), *spins.shape[1:]), np.uint32)
    grown[:known] = spins
    for (block, lane), beta in np.ndenumerate(betas[known:]):
        old, place = divmod(int(np.abs(betas[:known] - beta).argmin()), LANES)
        grown[known + block] |= (spins[old] >> place & 1) << lane
    return grown


def _in_lanes(spins: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """±1 as [..., lane, site]."""
    down = spins[..., None, :] >> lanes.astype(np.uint32)[:, None] & 1
    return 1 - 2 * down.astype(np.int8)


def _observe(
    observer: Observer, guide: Guide, block: int, spins: np.ndarray, state: Arrays
) -> Arrays:
    if not len(pins := guide.pins(block, observer.betas)):
        return state
    tallies, since = (
        named_after(prefix := f"observed_{block}_", state),
        guide.observed_from[[block]],
    )
    if tallies.get("since", -1) != since:
        tallies = {"since": since}
    observer.add(tallies, _in_lanes(spins, pins)[:, None], guide.betas[block, pins])
    return state | {prefix + name: x for name, x in tallies.items()}


def _lowest(moves: Moves, spins: np.ndarray, state: Arrays) -> Arrays:
    energies = moves.energies(spins)
    if energies.min() >= state.get("lowest_energy", np.inf):
        return {}
    (lowest,) = _in_lanes(spins, energies.argsort()[:1])
    return {"lowest_energy": energies.min(keepdims=True), "lowest_state": lowest}
