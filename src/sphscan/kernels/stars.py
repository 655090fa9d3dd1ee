"""Evidence on whether `*` stands for missing data, or for a letter that another row has."""

from sphscan.kernels.blocks import END_ROW, FIRST_ROW, LETTERS_AT, WIDTH
from sphscan.kernels.jit import kernel
from sphscan.kernels.names import Table, Text

N_STARS, N_SAME, N_DIFFERENT, N_COUNTS = range(4)
_STAR, _CASE = ord("*"), 0x20
_BASES = tuple(b"ACGTacgt")


@kernel
def count_stars(text: Text, rows: Table, blocks: Table, counts: Table) -> int:
    """Also counts bases that repeat their block's first row or differ from it. Returns a star's place, or -1.

    taffy masks a base only if its case is the same too, so those of another case say nothing.
    """
    found = -1
    for block in range(len(blocks)):
        top = rows[blocks[block, FIRST_ROW], LETTERS_AT] if blocks[block, WIDTH] else 0
        for row in range(blocks[block, FIRST_ROW], blocks[block, END_ROW]):
            at = rows[row, LETTERS_AT]
            for column in range(blocks[block, WIDTH]):
                letter, first = text[at + column], text[top + column]
                if letter == _STAR:
                    counts[N_STARS] += 1
                    found = at + column if found < 0 else found
                elif at != top and letter in _BASES and first in _BASES and not (letter ^ first) & _CASE:
                    counts[N_SAME if letter == first else N_DIFFERENT] += 1
    return found
