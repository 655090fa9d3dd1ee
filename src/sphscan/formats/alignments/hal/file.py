"""A HAL file's tree, and each genome's sequences and arrays."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from sphscan.arrays import POSITION_BITS, Integers
from sphscan.errors import InputError, UsageError, did_you_mean, some_of
from sphscan.formats.alignments.hal.container import Array, Container, damaged
from sphscan.formats.io.printable import decode, one_word
from sphscan.formats.io.stored_bytes import HEAD_BYTES, is_seekable, read_bytes
from sphscan.formats.io.streams import compression_of
from sphscan.formats.io.urls import Source, Url
from sphscan.formats.newick import parse_topology
from sphscan.kernels.hal_runs import CHILDREN_AT, LINK_BYTES, TOP_ROW_BYTES
from sphscan.phylo.branches import ancestor_names

DNA, TOP, BOTTOM = "DNA_ARRAY", "TOP_ARRAY", "BOTTOM_ARRAY"
SEQUENCE_STARTS, SEQUENCE_NAMES = "SEQIDX_ARRAY", "SEQNAME_ARRAY"
_ROW_BYTES = {DNA: 1, TOP: TOP_ROW_BYTES, SEQUENCE_STARTS: 24}
# The misspelling is HAL's.
_VERSION, _TREE = "Verison", "Phylogeny"
_MAJOR_VERSION = 2
_MAX_NAME_BYTES = 1 << 29
_GENOMES_SHOWN = 1000


class Sequences(NamedTuple):
    """A genome's sequences. They are joined into one coordinate, and `starts` ends with its length."""

    names: list[str]
    starts: Integers


@contextmanager
def open_hal(path: Source) -> Iterator["HalFile"]:
    if not is_seekable(path):
        why = "its server does not send parts of it" if isinstance(path, Url) else "this is a pipe"
        raise InputError(f"HAL is not read in order, and {why}. Save it as a file first.", path)
    if compression_of(read_bytes(path, 0, HEAD_BYTES)):
        raise InputError("HAL is not read in order, and this file is compressed. Decompress it first.", path)
    with ExitStack() as stack:
        yield HalFile(Container(path, stack))


class HalFile:
    """Threads may share it. Genomes have the numbers of the nodes of `tree`."""

    def __init__(self, container: Container) -> None:
        self._container, self.path = container, container.path
        self._arrays: dict[tuple[int, str], Array] = {}
        if (newick := container.text(_TREE)) is None:
            raise InputError("this is an HDF5 file, but not HAL: it has no tree.", self.path)
        self._check_version(container.text(_VERSION) or "0.0")
        self.newick = newick
        self.tree = parse_topology(newick, self.path, keeps_numbers=True)[0]
        self.names = self.tree.names
        if "" in self.names or max(Counter(self.names).values()) > 1:
            raise damaged("its tree does not give each genome a name of its own", self.path)

    def _check_version(self, version: str) -> None:
        major = re.match(r"\d{1,9}", version)
        if not major or int(major[0]) > _MAJOR_VERSION:
            raise InputError(f"this is HAL version {version[:20]!r}, and sphscan reads version 2.", self.path)
        if int(major[0]) < _MAJOR_VERSION:
            raise InputError(
                f"this is HAL version {version[:20]}, which is obsolete; sphscan reads version 2. "
                "Convert it to MAF with the HAL tools that wrote it.",
                self.path,
            )

    def no_reference(self, name: str | None, advice: str) -> UsageError:
        """The error for a reference that is not given, or is none of the genomes."""
        cause = "a HAL file has no reference of its own."
        if name is not None:
            cause = f"the reference {name!r} is not a genome of this file.{did_you_mean(name, self.names)}"
        ancestors = ancestor_names(self.tree)
        genomes = (
            f"{some_of(self.tree.tip_names, _GENOMES_SHOWN)}; and the ancestors {some_of(ancestors[::-1])}"
        )
        return UsageError(f"{cause} {advice} Its genomes are {genomes}.", self.path)

    def array(self, genome: int, name: str) -> Array:
        if (genome, name) not in self._arrays:
            array = self._container.array(self.names[genome], name)
            # The two layouts of the children's links differ only in their fields' names.
            sizes = _ROW_BYTES | {BOTTOM: CHILDREN_AT + LINK_BYTES * len(self.tree.children[genome])}
            if array.row_bytes != (size := sizes.get(name, array.row_bytes)):
                raise damaged(f"the {array.label} has rows of {array.row_bytes} bytes, not {size}", self.path)
            self._arrays[genome, name] = array
        return self._arrays[genome, name]

    def sequences(self, genome: int) -> Sequences:
        index, names = self.array(genome, SEQUENCE_STARTS), self.array(genome, SEQUENCE_NAMES)
        width = names.row_bytes
        if index.n_rows != names.n_rows + 1 or index.n_rows * (width + index.row_bytes) > _MAX_NAME_BYTES:
            raise damaged(
                f"the {index.label} has {index.n_rows:,} rows for {names.n_rows:,} names", self.path
            )
        starts = np.frombuffer(index.whole(), "<i8")[:: index.row_bytes // 8].astype(np.int64)
        n_bytes, lengths = self.array(genome, DNA).n_rows, np.diff(starts)
        if starts[0] or (starts < 0).any() or (lengths < 0).any() or -(-int(starts[-1]) // 2) != n_bytes:
            raise damaged(f"the sequences in the {index.label} do not add up to its DNA", self.path)
        if lengths.max(initial=0) >> POSITION_BITS:
            raise damaged(f"the {index.label} claims a sequence of {lengths.max():,} bases", self.path)
        text = names.whole()
        found = [
            one_word(decode(text[at : at + width].partition(b"\0")[0])) for at in range(0, len(text), width)
        ]
        if "" in found or len(set(found)) < len(found):
            raise damaged(f"the {names.label} does not give each sequence a name of its own", self.path)
        return Sequences(found, starts)
