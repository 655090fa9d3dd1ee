"""Reads the matrix of a NEXUS file, through Biopython."""

import io
import re
import warnings
from pathlib import Path
from typing import BinaryIO

from sphscan.errors import InputError
from sphscan.formats.alignments.sequences import Sequences, from_rows
from sphscan.formats.io.stored_bytes import Stream

# Biopython also parses trees and sets, which are not needed here and which it may refuse.
_OTHER_BLOCKS = re.compile(
    r"^\s*begin\s+(?!data\b|characters\b|taxa\b)\w+\s*;.*?(^\s*end(block)?\s*;|\Z)", re.I | re.M | re.S
)
# Biopython accepts sets of bases only in parentheses.
_BRACED = re.compile(r"\{([ACGTU]+)\}", re.I)
_MATRIX_BLOCK = re.compile(r"^[ \t]*begin\s+(?:data|characters)\s*;", re.I | re.M)


def read_nexus(stream: Stream, spool: BinaryIO, path: str | Path) -> Sequences:
    from Bio.Nexus.Nexus import Nexus

    text = io.TextIOWrapper(io.BufferedReader(stream), "utf-8-sig", "backslashreplace").read()
    if len(starts := [found.start() for found in _MATRIX_BLOCK.finditer(text)]) > 1:
        line = text.count("\n", 0, starts[1]) + 1
        raise InputError("a second matrix starts here. Give each its own file.", path, line)
    nexus = Nexus()
    try:
        with warnings.catch_warnings(action="ignore"):
            nexus.read(io.StringIO(_BRACED.sub(r"(\1)", _OTHER_BLOCKS.sub("", text))))
    except Exception as error:  # Malformed text gives errors of many kinds.
        detail = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(f"this NEXUS file cannot be read ({detail}). Was it cut short?", path) from None
    if not nexus.matrix:
        raise InputError("this NEXUS file has no DATA or CHARACTERS block with a whole matrix.", path)
    # Where one symbol is declared as both, it is a gap.
    symbols = str.maketrans({nexus.missing or "?": "?", nexus.gap or "-": "-"})
    rows = [str(row).translate(symbols).encode("ascii", "replace") for row in nexus.matrix.values()]
    # Biopython tells repeated names apart by a suffix.
    return from_rows([re.sub(r"\.copy\d*$", "", name) for name in nexus.matrix], rows, path)
