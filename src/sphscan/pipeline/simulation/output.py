"""Simulated alignments as MAF or FASTA, in memory that does not grow with their length."""

import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from isal import igzip

from sphscan.errors import UsageError
from sphscan.formats.io.outputs import atomic_path, writing_to
from sphscan.pipeline.simulation.letters import Letters
from sphscan.pipeline.simulation.template import Placement

STANDARD_OUTPUT = Path("-")
_FASTA_SUFFIXES = (".fa", ".fasta", ".fas", ".fna", ".mfa")
_FASTA_LINE = 80


def write_alignment(
    path: Path, placements: Iterable[Placement], letters: Letters, names: Sequence[str], reference: int
) -> None:
    """Writes the alignment, in the format that the file's name implies."""
    plain = Path(path.name.removesuffix(".gz"))
    is_fasta = plain.suffix.lower() in _FASTA_SUFFIXES
    if not (is_fasta or plain.suffix.lower() == ".maf" or path == STANDARD_OUTPUT):
        raise UsageError(f"the name {path.name!r} must end in .maf or .fa, optionally followed by .gz.")
    if spaced := [name for name in names if len(name.split()) != 1]:
        raise UsageError(f"the tip {spaced[0]!r} has a space in its name, which alignments cannot hold.")
    with _open(path) as file:
        if is_fasta:
            _write_fasta(file, placements, letters, names, reference, plain.stem)
            return
        file.write(b"##maf version=1 program=sphscan\n")
        for stencil, shift, chrom_size in placements:
            codes = letters.draw(stencil, stencil.chrom, stencil.positions() + shift)
            file.write(stencil.maf(codes, shift, chrom_size).data)
        file.write(b"\n")


def _write_fasta(
    file: IO[bytes],
    placements: Iterable[Placement],
    letters: Letters,
    names: Sequence[str],
    reference: int,
    chrom: str,
) -> None:
    """Writes all blocks end to end. They are drawn by columns but written by rows, so they are spooled."""
    with tempfile.TemporaryFile() as spool:
        widths, n_bases = [], 0
        for stencil, _, _ in placements:
            codes = letters.draw(stencil, chrom, n_bases + np.arange(stencil.n_bases))
            with writing_to(Path(tempfile.gettempdir())):
                spool.write(stencil.matrix(codes).data)
            widths.append(codes.shape[1])
            n_bases += stencil.n_bases
        for tip in sorted(range(len(names)), key=lambda tip: tip != reference):
            file.write(f">{names[tip]}\n".encode())
            offset, row = 0, b""
            for width in widths:
                spool.seek(offset + tip * width)
                offset += len(names) * width
                row += spool.read(width)
                whole = len(row) - len(row) % _FASTA_LINE
                file.write(
                    b"".join(row[at : at + _FASTA_LINE] + b"\n" for at in range(0, whole, _FASTA_LINE))
                )
                row = row[whole:]
            file.write(row + b"\n" if row else b"")


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    if path == STANDARD_OUTPUT:
        yield sys.stdout.buffer
        return
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix != ".gz":
            yield file
            return
        with igzip.IGzipFile("", "wb", 1, file, mtime=0) as compressed:
            yield compressed  # type: ignore[misc]
