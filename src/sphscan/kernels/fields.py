"""Reads the fields of lines of text. The text ends in a line feed and padding."""

import numpy as np

from sphscan.kernels.byte_vectors import MASK_WIDTH, lowest_bit, matching
from sphscan.kernels.jit import helper
from sphscan.kernels.names import Text, blanks, is_blank

MAX_DIGITS = 12
BYTE_ORDER_MARK = tuple(b"\xef\xbb\xbf")
_LINE_FEED, _ZERO = b"\n0"


@helper
def starts_with(text: Text, at: int, word: tuple[int, ...]) -> bool:
    same = 0
    while same < len(word) and text[at + same] == word[same]:
        same += 1
    return same == len(word)


@helper
def end_of_field(text: Text, at: int) -> int:
    while not blanks(text, at):
        at += MASK_WIDTH
    return at + lowest_bit(blanks(text, at))


@helper
def next_field(text: Text, at: int) -> int:
    """The start of the next field, or the end of the line."""
    while is_blank(text[np.uint64(at)]) and text[np.uint64(at)] != _LINE_FEED:
        at += 1
    return at


@helper
def read_number(text: Text, at: int) -> tuple[int, int]:
    """The field's value (-1 unless a whole number of up to `MAX_DIGITS`), and the next field's start."""
    start, value = at, 0
    while 0 <= text[np.uint64(at)] - _ZERO <= 9 and at - start < MAX_DIGITS:
        value, at = 10 * value + text[np.uint64(at)] - _ZERO, at + 1
    if at == start or not is_blank(text[np.uint64(at)]):
        value, at = -1, end_of_field(text, at)
    return value, next_field(text, at)


@helper
def end_of_line(text: Text, at: int) -> int:
    while not matching(text, at, 0xFF, _LINE_FEED):
        at += MASK_WIDTH
    return at + lowest_bit(matching(text, at, 0xFF, _LINE_FEED))
