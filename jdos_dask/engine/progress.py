"""The progress bar: the error reached and the time left, in a notebook, a terminal or a log."""

import html
import math
import re
import sys
import time
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from tqdm import tqdm

from jdos_dask.engine.run import Run
from jdos_dask.notices import logger

_LOG_SECONDS = 15.0
_REDRAW_SECONDS = 0.5


@runtime_checkable
class Display(Protocol):
    def link(self, dashboard: str) -> None:
        """`dashboard` is a link, perhaps followed by advice on how to reach it."""

    def draw(self, share: float, text: str, *, urgent: bool) -> None: ...

    def close(self, share: float, text: str) -> None: ...


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def new_display() -> Display:
    if in_notebook():
        return NotebookBar()
    return TerminalBar() if sys.stderr.isatty() else LogLines()


class NotebookBar:
    """Plain HTML, so it needs no widgets. It stays in the cell that made it, whoever draws it."""

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()
        self._dashboard, self._drawn, self.closed = "", 0.0, False
        self._handle.display(self._bundle(0.0, "starting"), raw=True)

    def link(self, dashboard: str) -> None:
        self._dashboard = dashboard
        self.draw(0.0, "starting", urgent=True)

    def draw(self, share: float, text: str, *, urgent: bool) -> None:
        if urgent or time.monotonic() - self._drawn >= _REDRAW_SECONDS:
            self._drawn = time.monotonic()
            self._handle.update(self._bundle(share, text), raw=True)

    def close(self, share: float, text: str) -> None:
        self.closed = True
        self._dashboard = ""  # it usually closes with the run
        self.draw(share, text, urgent=True)

    def _bundle(self, share: float, text: str) -> dict[str, str]:
        markup = f'<progress value="{share:.3f}" max="1"></progress> {html.escape(text)}'
        plain = f"{share:4.0%} {text}"
        if link := re.match(r"(https?://|/)[^\s,]+", self._dashboard):
            address, advice = html.escape(link[0]), html.escape(self._dashboard[link.end() :])
            markup += f'<br>Dashboard: <a href="{address}" target="_blank">{address}</a>{advice}'
            plain += f"\ndashboard: {self._dashboard}"
        return {"text/html": f"<div>{markup}</div>", "text/plain": plain}


class TerminalBar:
    def __init__(self) -> None:
        self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar:20}| {desc}")

    def link(self, dashboard: str) -> None:
        self._bar.clear()
        logger.info("dashboard: %s", dashboard)

    def draw(self, share: float, text: str, *, urgent: bool) -> None:
        self._bar.n = share
        self._bar.set_description_str(text)

    def close(self, share: float, text: str) -> None:
        self.draw(share, text, urgent=True)
        self._bar.close()


class LogLines:
    """An occasional line."""

    def __init__(self) -> None:
        self._logged = time.monotonic()

    def link(self, dashboard: str) -> None:
        logger.info("dashboard: %s", dashboard)

    def draw(self, share: float, text: str, *, urgent: bool) -> None:
        if urgent or time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            print(f"{share:4.0%} {text}", file=sys.stderr, flush=True)

    def close(self, share: float, text: str) -> None:
        pass


class Progress:
    """Says how far the runs are, on the given bar, on one that suits the place, or nowhere."""

    def __init__(self, shown: bool | Display) -> None:
        self._shown = shown or False
        self._bar: Display | None = None
        self._share = 0.0
        self._last_wait: str | None = None

    def follow(self, runs: Sequence[Run], dashboard: str | None = None) -> None:
        """Without a dashboard to link to, the bar appears only if there is time to draw it."""
        self._runs = runs
        self._start, self._start_cpu = time.monotonic(), self._cpu_seconds()
        if dashboard and (bar := self._opened_bar()):
            bar.link(dashboard)

    def show(self, waiting: str | None) -> None:
        if (bar := self._opened_bar()) is None:
            return
        now = time.monotonic()
        if waiting:  # a wait says nothing about the pace
            self._start, self._start_cpu = now, self._cpu_seconds()
        left = self._seconds_left(now)
        self._share = 0.0 if math.isinf(left) else 1 - left / max(left + now - self._start, 1e-9)
        remaining = "" if math.isinf(left) else f", {tqdm.format_interval(left)} left"
        text = waiting or self._state() + remaining
        bar.draw(self._share, text, urgent=waiting != self._last_wait)
        self._last_wait = waiting

    def close(self) -> None:
        if self._bar is None:
            return
        if any(run.ledger.cut_short for run in self._runs):
            self._bar.close(self._share, f"stopped: {self._state()}")
        else:
            elapsed = tqdm.format_interval(time.monotonic() - self._start)
            self._bar.close(1.0, f"ended after {elapsed}")

    def _opened_bar(self) -> Display | None:
        if self._bar is None and self._shown is not False:
            self._bar = self._shown if isinstance(self._shown, Display) else new_display()
        return self._bar

    def _state(self) -> str:
        run = max(self._runs, key=_error)
        if run.schedule.rounds:
            state = "counting"
        elif run.latest is None:
            state = "round 1"
        else:
            levels = f"{run.latest['levels']:,} {run.method.describe(run.latest).levels_name}"
            state = f"round {run.ledger.rounds + 1}, {levels}"
            if run.latest["learning"]:
                state += ", settling"
            if math.isfinite(_error(run)):
                state += f", error {_error(run):.2g}"
        if len(self._runs) == 1:
            return state
        ended = sum(not run.ledger.cut_short for run in self._runs)
        return f"{ended} of {len(self._runs)} runs done, worst: {state}"

    def _cpu_seconds(self) -> float:
        return sum(run.ledger.cpu_seconds for run in self._runs)

    def _seconds_left(self, now: float) -> float:
        rate = (self._cpu_seconds() - self._start_cpu) / max(now - self._start, 1e-9)
        needed = sum(map(_cpu_seconds_left, self._runs)) / max(rate, 1e-9)
        budgets = (run.ledger.seconds_left for run in self._runs if not run.ledger.stop_reason)
        return min([needed, *(left for left in budgets if left is not None)])


def _error(run: Run) -> float:
    return math.inf if run.latest is None else run.latest["rms_error"]


def _cpu_seconds_left(run: Run) -> float:
    spent = run.ledger.cpu_seconds
    if run.ledger.stop_reason is not None:
        return 0.0
    if (share := run.share_done or 0) > 0:
        return (spent - (run.latest["cpu_seconds"] if run.latest else 0)) * (1 / share - 1)
    if run.latest is None or run.ledger.tolerance is None or not math.isfinite(_error(run)):
        return math.inf
    # Errors fall as the square root of the work; doubts take at least another round.
    factor = max((_error(run) / run.ledger.tolerance) ** 2, run.method.tuning.round_growth)
    return max(run.latest["cpu_seconds"] * factor - spent, 0.0)
