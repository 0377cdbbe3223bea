"""Who walks in which round, and for how long. A walker's generation counts its segments."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

ENDS_ROUND = "ends_round"
"""The flag in a state by which a walker of an open-ended schedule says that its round is done."""
_OPEN_SEGMENTS = 2**16


class Walker(NamedTuple):
    """The key of one chain of tasks and checkpoints. Plain ints: dask refuses numpy's in keys."""

    v: int
    window: int = 0
    replica: int = 0


@dataclass(frozen=True)
class Schedule:
    """Times are nominal CPU-seconds: steps, priced with fixed constants."""

    walkers: Sequence[Walker]
    """All of them: first those of round 0, and then those that each fork adds."""
    seconds: Callable[[int], float]
    """The length of a round for a walker that never forks."""
    longest_segment: float
    rounds: int | None = None
    """The number that complete a calculation; None for a sampler, which can always go on."""
    forks: Sequence[int] = ()
    """The rounds at which the walkers double and halve their shares, to fill a cluster."""
    waiting_rounds: float = 0
    """Up to this one, a round waits for the last one's stitch. Later ones overlap with it."""
    open_ended: bool = False
    """Whether a round lasts until each walker ends it. Its generation then skips to the round's
    end, and `seconds` is only a forecast."""
    _starts: list[int] = field(default_factory=lambda: [0], init=False, repr=False)
    _generations: dict[int, list[int]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def calculation(
        cls, walkers: Sequence[Walker], seconds: float, segments: int = 1
    ) -> "Schedule":
        """A single round, in which each walker takes so many seconds."""
        seconds = max(seconds, 1e-9)
        return cls(walkers, lambda _: seconds, seconds / (segments - 0.5), rounds=1)

    def walkers_in(self, round: int) -> int:
        return len(self.walkers) >> len(self.forks) - bisect_right(self.forks, round)

    def first_round(self, number: int) -> int:
        """When a walker joins, with no state and that round's guide."""
        copy = number // self.walkers_in(0)
        return self.forks[copy.bit_length() - 1] if copy else 0

    def guiding_round(self, round: int) -> int:
        """The round whose guide this one follows, if not negative."""
        return round - 1 if round <= self.waiting_rounds else round - 2

    def work(self, round: int) -> float:
        """Of all the walkers together."""
        return self.walkers_in(0) * self.seconds(round)

    def segments(self, round: int) -> int:
        if self.open_ended:
            return _OPEN_SEGMENTS
        return math.ceil(self._share(round) / self.longest_segment)

    def segment_seconds(self, round: int) -> float:
        if self.open_ended:
            return min(self._share(round), self.longest_segment)
        return self._share(round) / self.segments(round)

    def generations_after(self, rounds: int) -> list[int]:
        """Each walker's generation when so many rounds are complete."""
        if rounds not in self._generations:
            generations: list[int] = []
            for joined in 0, *self.forks:
                walked = max(self._start_of(rounds) - self._start_of(joined), 0)
                generations += [walked] * (self.walkers_in(joined) - len(generations))
            self._generations[rounds] = generations
        return self._generations[rounds].copy()

    def next_segment(self, number: int, generation: int) -> tuple[int, int]:
        """The round of the segment that follows a walker's generation, and its index there."""
        position = generation + self._start_of(self.first_round(number))
        while self._starts[-1] <= position:
            self._start_of(len(self._starts))
        round = bisect_right(self._starts, position) - 1
        return round, position - self._starts[round]

    def ends_round(self, number: int, generation: int) -> bool:
        return self.next_segment(number, generation)[1] == 0

    def _share(self, round: int) -> float:
        return self.seconds(round) / 2 ** bisect_right(self.forks, round)

    def _start_of(self, round: int) -> int:
        while len(self._starts) <= round:
            self._starts.append(self._starts[-1] + self.segments(len(self._starts) - 1))
        return self._starts[round]


def plan_forks(
    walkers: int, most_walkers: int, soonest: int, length: Callable[[int], float]
) -> list[int]:
    """The rounds at which the walkers double.

    `length` is a round's work for each first walker, in units of the most that one should do.
    """
    rounds: list[int] = []
    while walkers << len(rounds) + 1 <= most_walkers:
        if length(soonest) > 2 ** len(rounds):
            rounds.append(soonest)
        soonest += 1
    return rounds
