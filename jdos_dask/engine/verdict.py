"""Whether a run has converged, in plain words, and whether going on would help."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jdos_dask.engine.method import Description, Method, Summary

# Twenty times the work should cut the error 4.5-fold.
_STALL_WORK = 20
_STALL_RATIO = 0.7
_PATIENT_WORK = 65
_LEAST_GROWTH = 1.05


@dataclass(frozen=True)
class Verdict:
    converged: bool
    text: str


def has_converged(summary: Summary | None, tolerance: float) -> bool:
    """Replicas can agree on a wrong value, so doubts count too."""
    return summary is not None and summary["rms_error"] <= tolerance and not summary["doubts"]


def judge(summary: Summary | None, tolerance: float | None, method: Method) -> Verdict:
    """Put an estimate's summary into words."""
    if summary is None:
        return Verdict(False, "Not converged: there is no result yet. Resume the run.")
    tolerance = tolerance or method.default_tolerance
    error, doubts = summary["rms_error"], list(summary["doubts"])
    converged, words = has_converged(summary, tolerance), method.describe(summary)
    if math.isnan(error):
        reasons = " ".join(doubts) or "This method is an approximation and has no error bars."
        text = f"Not converged. {reasons}"
    elif converged and error == 0:
        text = "Converged: the result has no sampling error."
    elif converged and math.isinf(tolerance):
        text = f"Converged: every check passed, and the {words.error_name} is {error:.2g}."
    elif converged:
        text = (
            f"Converged: the {words.error_name} is {_beside(error, tolerance)}, within the "
            f"tolerance of {tolerance:g}, and every check passed."
        )
    else:
        text = f"Not converged. {_what_is_lacking(summary, tolerance, words)}"
    return Verdict(converged, " ".join([text, *method.graph.caveats, *words.caveats]))


def _what_is_lacking(summary: Summary, tolerance: float, words: Description) -> str:
    error, reasons = summary["rms_error"], list(summary["doubts"])
    advice = "Resume the run to go on."
    if math.isinf(error):
        reasons.insert(0, "There are no error bars yet.")
    elif error > tolerance:
        size = f"The {words.error_name} is {_beside(error, tolerance)}"
        reasons = [f"{size}, above the tolerance of {tolerance:g}.", *reasons]
        reasons += words.if_imprecise
        if not summary["learning"]:
            about = "at least" if len(reasons) > 1 else "about"
            amount = _times(error / tolerance * (error / tolerance))
            advice = f"Resume the run: it needs {about} {amount} the work done so far."
    return " ".join([*reasons, advice])


def _times(factor: float) -> str:
    if factor < 1.5:
        return f"{math.ceil(100 * (factor - 1))}% more than"
    return f"{factor:,.1f} times" if factor < 1e4 else f"{factor:.1e} times"


def _beside(error: float, tolerance: float) -> str:
    """The error with two digits, or as many as show on which side of the tolerance it is."""
    texts = (f"{error:.{digits}g}" for digits in range(2, 18))
    return next(text for text in texts if (float(text) > tolerance) == (error > tolerance))


def has_stalled(history: Sequence[Summary], tolerance: float, growth: float) -> bool:
    """Whether much more work, in rounds that grow by `growth`, has brought no progress."""
    growth = max(growth, _LEAST_GROWTH)
    rounds, patience = (math.ceil(math.log(work, growth)) for work in (_STALL_WORK, _PATIENT_WORK))
    settled = [summary for summary in history if not summary["learning"]]
    errors = [summary["rms_error"] for summary in settled]
    if len(errors) <= rounds:
        return False
    before, recent = errors[-rounds - 1], min(errors[-3:])
    if recent > tolerance:
        # New levels come with large errors, which earns a run some patience.
        if settled[-1]["levels"] > settled[-rounds - 1]["levels"]:
            if len(errors) <= patience:
                return False
            before = max(before, errors[-patience - 1])
        return not recent < _STALL_RATIO * before
    # The error is long since small enough, yet the doubts have not gone.
    return len(errors) > patience and all(error <= tolerance for error in errors[-patience:])
