"""Colours that stay apart under the common kinds of colour blindness."""

CONSERVED = "#2166ac"
ACCELERATED = "#c9452c"
NEUTRAL = "#8a929c"
FAINT = "#e6e9ed"
INK = "#1f2933"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#555555")
COLOURS = {"conserved": CONSERVED, "accelerated": ACCELERATED}


def channels(colour: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))
