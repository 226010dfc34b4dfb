"""Numbers and names as messages and tables show them."""

from collections.abc import Sequence

MOST_NAMES = 3


def some_names(noun: str, names: Sequence[str]) -> str:
    """Such as: probes 'a', 'b', 'c' and 7 more."""
    plural = "s" if len(names) > 1 else ""
    rest = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
    return f"{noun}{plural} {', '.join(map(repr, names[:MOST_NAMES]))}{rest}"


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"
