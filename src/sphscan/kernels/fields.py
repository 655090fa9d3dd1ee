"""Steps through lines of text, which end in a line feed and padding."""

from sphscan.kernels.byte_vectors import MASK_WIDTH, lowest_bit, matching
from sphscan.kernels.jit import helper
from sphscan.kernels.names import Text, blanks

MAX_DIGITS = 12
BYTE_ORDER_MARK = tuple(b"\xef\xbb\xbf")
_LINE_FEED = ord("\n")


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
def end_of_line(text: Text, at: int) -> int:
    while not matching(text, at, 0xFF, _LINE_FEED):
        at += MASK_WIDTH
    return at + lowest_bit(matching(text, at, 0xFF, _LINE_FEED))
