"""The ledger: the one record that changes, written by the driver alone."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, Self


class StopReason(StrEnum):
    TOLERANCE = "tolerance"
    COMPLETE = "complete"
    """A calculation has come to its natural end."""
    STALLED = "stalled"
    TIME = "time"
    INTERRUPTED = "interrupted"


@dataclass
class Ledger:
    rounds: int = 0
    """How many rounds are stitched."""
    result: list[int] | None = None
    """The index of the estimate that readers get."""
    history: list[dict[str, Any]] = field(default_factory=list)
    """The summary of each stitched round."""
    generations: list[int] = field(default_factory=list)
    """The segments that each walker was known to have saved, to notice a deleted checkpoint."""
    tolerance: float | None = None
    """As last requested."""
    seconds_left: float | None = None
    """What remains of the last time budget."""
    stop_reason: StopReason | None = None
    """Why the last driver stopped; None while it runs, or if it was killed."""
    failure: str | None = None
    """The error that ended the last driver, if one did."""
    cpu_seconds: float = 0.0
    kernel_seconds: float = 0.0
    wall_seconds: float = 0.0
    stitch_seconds: float = 0.0
    """The wall time of the last stitch, which a time budget has to leave room for."""
    flips: int = 0
    recoveries: list[str] = field(default_factory=list)
    """Damage that was found, and what was done about it."""
    versions: list[str] = field(default_factory=list)
    """The releases that have stitched a result, in order."""

    def __post_init__(self) -> None:
        self.stop_reason = StopReason(self.stop_reason) if self.stop_reason else None

    @classmethod
    def of(cls, held: dict[str, Any]) -> Self:
        """From a record, to which a later release may have added."""
        return cls(**{it.name: held[it.name] for it in fields(cls) if it.name in held})

    @property
    def cut_short(self) -> bool:
        """Whether the last driver ended before its goal or its time did."""
        return self.stop_reason in (None, StopReason.INTERRUPTED)
