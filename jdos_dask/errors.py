"""The errors that users are meant to read: one line each, naming the cause.

Errors and notices name an option by its flag, as in "use --weights real". Outside the `jdos`
command they show the keyword instead: 'use weights="real"'.
"""

import contextlib
import difflib
import re
from collections.abc import Collection, Iterable, Iterator

_SWITCHES = ("average", "directed", "header", "importance", "sizes")
# Any other lower-case word after a flag is taken for the rest of the sentence.
_CHOICES = (
    "adjlist auto band comma csv diagonal drop edgelist edges exact gset ignore integer keep "
    "links matrix merge minus nodes once overlap plus point pm real sample sign staggered states "
    "targeted twice"
)
_VALUE = r"(?:spin|potts)-[\d/]+|"
_VALUE += rf"'[^']*'|(?:{'|'.join(_CHOICES.split())})(?:,\w+)*\b|[A-Z]+\b|-?\d(?:[\w.,:]*\w)?"
# Quoted text and whole commands are matched only to be passed over.
_OPTION = re.compile(
    rf"""(?<!\w)(?:'[^']*'|"[^"]*")|\bjdos \w+(?: \S+)??(?: --[a-z-]+(?: (?:{_VALUE}))?)+"""
    rf"|(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w=/-]|\.\w)(?: (?P<value>{_VALUE}))?"
)
_on_command_line = False


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    """Messages keep their flags meanwhile, in every thread."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def for_caller(message: str) -> str:
    """The message with its options spelt as the caller would type them."""
    return message if _on_command_line else _OPTION.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    if found["name"] is None:
        return found[0]
    name, value = found["name"].replace("-", "_"), found["value"] or ""
    if name.removeprefix("no_") in _SWITCHES:
        return f"{name.removeprefix('no_')}={not name.startswith('no_')} {value}".rstrip()
    is_literal = re.fullmatch(r"'.*'|[A-Z]*|-?[1-9]\d*|-?\d*\.\d+|0", value)
    return f"{name}={value}" if is_literal else f'{name}="{value}"'


class _Message(Exception):
    def __str__(self) -> str:
        return for_caller(super().__str__())


class InputError(_Message, ValueError):
    """Bad input or usage. Nothing was written or lost; the command exits with code 2."""


class RunError(_Message, RuntimeError):
    """A run failed for a reason outside its input; the command exits with code 1."""


class UnknownKeyword(InputError, TypeError):
    """Python's own error for this is a TypeError."""


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a keyword that a function's `**options` would pass on, and name the nearest."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, list(known), n=1)
            hint = f": did you mean {close[0]}=?" if close else ""
            raise UnknownKeyword(f"unknown keyword {name}={hint}")


class SchedulerGone(RunError):
    def __str__(self) -> str:
        return "the dask scheduler has gone, or has dropped this run's tasks: resume the run"


class ClaimLost(RunError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} has been moved, deleted or taken over by another driver, so this one "
            "stops and writes no more. If the store was moved, resume it at its new place"
        )


class NoResult(RunError):
    """The budget ended first. The store can be resumed."""
