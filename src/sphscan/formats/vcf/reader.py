"""Reads a VCF or BCF file in batches of records, each with its line."""

import codecs
import io
import re
import tempfile
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, NoReturn

import numpy as np
import pysam

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import Stream, open_bytes
from sphscan.formats.io.streams import MAX_TEXT_LINE, open_stream
from sphscan.formats.io.urls import Source, Url

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, SAMPLES = range(10)
FIXED_COLUMNS = b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
_VERSION = b"##fileformat=VCF"
_BATCH_BYTES = 1 << 22
_ANY_BYTES = "surrogateescape"
_POSITION = re.compile(rb"\d{1,12}")


@dataclass(frozen=True)
class Header:
    lines: list[bytes]  # Those that start with ##, without their ends.
    columns: bytes

    @cached_property
    def samples(self) -> list[str]:
        return list(map(decode, self.columns.split(b"\t")[SAMPLES:]))


@dataclass(frozen=True)
class Records:
    """Consecutive records. `fields` has the samples' columns as one."""

    path: Source
    header: Header
    is_bcf: bool
    first: int  # The first record's number in the file, from 0.
    lines: list[bytes]
    line_numbers: Integers
    fields: list[list[bytes]]

    @cached_property
    def starts(self) -> Integers:
        """From 0. A telomere has -1."""
        return np.array([int(each[POS]) for each in self.fields], np.int64) - 1

    def refuse(self, row: int, cause: str) -> NoReturn:
        if self.is_bcf:
            raise InputError(f"in record {self.first + row + 1:,}, {cause}", self.path)
        raise InputError(cause, self.path, int(self.line_numbers[row]))


@contextmanager
def quiet_htslib() -> Iterator[None]:
    """Stops its own messages, which name no line, and lets text through that is not UTF-8."""
    verbosity, handler = pysam.set_verbosity(0), pysam.set_encoding_error_handler(_ANY_BYTES)
    try:
        yield
    finally:
        pysam.set_verbosity(verbosity)
        pysam.set_encoding_error_handler(handler)


def read_records(path: Source, needs_samples: bool = True) -> Iterator[Records]:
    """Yields at least one batch. Every record has the header's number of columns, and a position.

    Without `needs_samples`, a BCF's are not decoded.
    """
    with open_stream(path) as stream, ExitStack() as opened:
        is_bcf = stream.head(4) == b"BCF\2"
        decoded = opened.enter_context(_decoded_bcf(path, needs_samples)) if is_bcf else stream
        text = io.BufferedReader(decoded, 1 << 20)
        header, n_lines = _read_header(text, path)
        first = 0
        while given := text.readlines(_BATCH_BYTES):
            stripped = list(map(bytes.rstrip, given))
            lines = list(filter(None, stripped))
            numbers = n_lines + 1 + np.flatnonzero(np.fromiter(map(bool, stripped), bool))
            fields = [line.split(b"\t", SAMPLES) for line in lines]
            if lines:
                _check_columns(records := Records(path, header, is_bcf, first, lines, numbers, fields))
                yield records
            first, n_lines = first + len(lines), n_lines + len(given)
    if not first:
        raise InputError("the file has a header, but no variants.", path)


@contextmanager
def _decoded_bcf(path: Source, needs_samples: bool) -> Iterator[io.RawIOBase]:
    """The file as the text of a VCF. htslib gets an open file, since it would fetch a name like a URL's."""
    with tempfile.TemporaryFile() if isinstance(path, Url) else path.open("rb") as file:
        if isinstance(path, Url):
            with open_bytes(path) as remote:
                file.writelines(remote.buffers())
            file.seek(0)
        with closing(_texts_of_bcf(file, path, needs_samples)) as texts:
            yield Stream.of_buffers(texts)


def _texts_of_bcf(file: BinaryIO, path: Source, needs_samples: bool) -> Generator[bytes, None, None]:
    n_read = 0
    try:
        with quiet_htslib():
            records = pysam.VariantFile(file.fileno(), drop_samples=not needs_samples)
            header = str(records.header)
        with records:
            yield header.encode(errors=_ANY_BYTES)
            while True:
                texts, size = [], 0
                with quiet_htslib():
                    for record in records:
                        texts.append(text := str(record))
                        n_read, size = n_read + 1, size + len(text)
                        if size > _BATCH_BYTES:
                            break
                if not texts:
                    return
                yield "".join(texts).encode(errors=_ANY_BYTES)
    except (OSError, ValueError) as error:
        raise InputError(f"this BCF file cannot be read after {n_read:,} records ({error}).", path) from None


def _read_header(text: BinaryIO, path: Source) -> tuple[Header, int]:
    """The header, and its number of lines."""
    lines = []
    for number, given in enumerate(iter(lambda: text.readline(MAX_TEXT_LINE), b""), 1):
        line = given.removeprefix(codecs.BOM_UTF8).rstrip()
        if line.startswith(b"##"):
            lines.append(line)
        elif line:
            _check_column_names(line, path, number)
            versions = [each for each in lines if each.startswith(_VERSION)] or [_VERSION + b"v4.2"]
            return Header([versions[0], *(each for each in lines if each not in versions)], line), number
    raise InputError("this is no whole VCF file: it ends before the header's line #CHROM.", path)


def _check_column_names(line: bytes, path: Source, number: int) -> None:
    names = line.split(b"\t")
    if b"\t".join(names[: FORMAT + 1]) not in (FIXED_COLUMNS, FIXED_COLUMNS + b"\tFORMAT"):
        advice = (
            f"Its columns must be {FIXED_COLUMNS.decode().replace(chr(9), ', ')}, and for samples FORMAT, "
            "with tabs between them."
            if line.upper().startswith(b"#CHROM")
            else "Is this a VCF file with its header? `--features` takes other lists of positions."
        )
        raise InputError(f"{quoted(line)} is not a VCF's line #CHROM. {advice}", path, number)
    if len(names) == SAMPLES:
        raise InputError("there is a column FORMAT, but no sample. `cut -f 1-8` removes it.", path, number)
    if not all(samples := names[SAMPLES:]):
        raise InputError(f"column {names.index(b'') + 1} has no sample's name.", path, number)
    if repeated := [name for name, count in Counter(samples).items() if count > 1]:
        raise InputError(f"the sample {quoted(repeated[0])} is named twice.", path, number)


def _check_columns(records: Records) -> None:
    n_tabs = records.header.columns.count(b"\t")
    for row, (line, fields) in enumerate(zip(records.lines, records.fields, strict=True)):
        if line.startswith(b"#"):
            cause = f"the header's line {quoted(line)} stands among the records."
            records.refuse(row, f"{cause} `bcftools concat` joins files without it.")
        if (found := line.count(b"\t")) != n_tabs:
            advice = "Was the file cut short?" if found else "Tabs must separate them."
            cause = f"this record has {found + 1:,} columns, but the header has {n_tabs + 1:,}."
            records.refuse(row, f"{cause} {advice}" if found < n_tabs else cause)
        if 0 in line:
            records.refuse(row, "this record has a NUL byte. Is the file damaged?")
        if not fields[CHROM]:
            records.refuse(row, "this record has no chromosome.")
        if not _POSITION.fullmatch(fields[POS]):
            records.refuse(row, f"the position {quoted(fields[POS])} is not a whole number of bases.")
