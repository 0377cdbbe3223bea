"""Text for messages and CSV cells: users' own made safe and short, and figures in words."""

_YEAR = 365.25 * 24 * 3600
_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(text: str) -> str:
    """A cell that spreadsheets show as text and never run. Not for numbers: -1 gains a quote."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text


def quoted(value: object, width: int = 40) -> str:
    """A value from the user's input as it appears in a one-line message."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 1] + "…")


def counted(count: int, noun: str, plural: str = "") -> str:
    """'1 edge', '2,048 edges'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def cpu_time(seconds: float) -> str:
    """An estimate in words."""
    if seconds > 1e12 * _YEAR:
        return "over a trillion CPU-years"
    for unit, length in ("years", _YEAR), ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.2g}'):,.0f} CPU-{unit}"
    return f"about {seconds:.0f} CPU-seconds" if seconds >= 2 else "a CPU-second or so"
