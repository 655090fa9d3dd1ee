"""Makes MAF of bigMaf's records, in place. A record is 12 bytes of numbers, a block's text, and a zero."""

from sphscan.kernels.byte_vectors import MASK_WIDTH, lowest_bit, matching
from sphscan.kernels.jit import kernel
from sphscan.kernels.names import Text

NUMBER_BYTES = 12
_LINE_FEED, _SPACE, _SEMICOLON = b"\n ;"


@kernel
def records_to_lines(text: Text, n_numbers: int) -> int:
    """`text` has no padding, and starts with `n_numbers` bytes of a record's numbers. Returns the next's."""
    for at in range(len(text)):
        text[at] = _LINE_FEED if text[at] == _SEMICOLON else text[at]
    at = 0
    while at < len(text):
        if n_numbers:
            text[at], n_numbers, at = _SPACE, n_numbers - 1, at + 1
        elif not text[at]:
            text[at], n_numbers, at = _LINE_FEED, NUMBER_BYTES, at + 1
        else:
            at += lowest_bit(matching(text, at, 0xFF, 0)) if at + MASK_WIDTH <= len(text) else 1
    return n_numbers
