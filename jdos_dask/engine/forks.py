"""Walkers that double in given rounds, so that a long run can fill a cluster."""

from bisect import bisect_right
from collections.abc import Callable, Sequence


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


def joining_round(fork_rounds: Sequence[int], copy: int) -> int:
    """When a walker's copy joins. Copy 0 is the walker itself, and each fork doubles the copies."""
    return fork_rounds[copy.bit_length() - 1] if copy else 0


def copies_in(fork_rounds: Sequence[int], round: int) -> int:
    """How many copies share a walker's work in a round."""
    return 2 ** bisect_right(fork_rounds, round)
