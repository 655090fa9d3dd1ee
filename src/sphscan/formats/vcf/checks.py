"""Checks a whole file before any work is done on it."""

import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pysam

from sphscan.errors import InputError
from sphscan.formats.io.printable import quoted
from sphscan.formats.io.urls import Source
from sphscan.formats.vcf.alleles import alleles_of
from sphscan.formats.vcf.genotypes import allele_counts
from sphscan.formats.vcf.reader import (
    CHROM,
    FIXED_COLUMNS,
    FORMAT,
    SAMPLES,
    Records,
    quiet_htslib,
    read_records,
)

_PLAIN_NAME = re.compile(rb"\w[\w.|:#+-]*")


def check_variants(path: Source) -> None:
    """Refuses the first malformed record. What passes is also what htslib, and so bcftools, can read."""
    for records in read_records(path):
        rows = np.arange(len(records.lines))
        allele_counts(records, alleles_of(records), rows, np.zeros(len(rows), np.uint8))
        if not records.is_bcf:
            _check_with_htslib(records)


def _check_with_htslib(records: Records) -> None:
    # A draft genome has a hundred thousand contigs, and htslib is slow to add one that is not declared.
    declared = [line for line in records.header.lines if not (records.first and line.startswith(b"##contig"))]
    chroms = filter(_PLAIN_NAME.fullmatch, {fields[CHROM] for fields in records.fields})
    declared += [b"##contig=<ID=%b>" % chrom for chrom in chroms]
    n_parsed = _count_parsed([*declared, records.header.columns, *records.lines])
    if n_parsed is None:
        bare = [declared[0], FIXED_COLUMNS]
        wrong = (line for line in declared if _count_parsed([bare[0], line, bare[1]]) is None)
        which = next((f"'s line {quoted(line)}" for line in wrong), "")
        raise InputError(f"htslib cannot read the header{which}.", records.path)
    if n_parsed < len(records.lines):
        records.refuse(n_parsed, _cause(records, declared, records.fields[n_parsed]))


def _cause(records: Records, declared: list[bytes], fields: list[bytes]) -> str:
    """htslib tells no cause, so each sample is tried alone."""
    if _count_parsed([*declared, FIXED_COLUMNS, b"\t".join(fields[:FORMAT])]) and fields[SAMPLES:]:
        header = [*declared, FIXED_COLUMNS + b"\tFORMAT\tsample"]
        for name, cell in zip(records.header.samples, fields[SAMPLES].split(b"\t"), strict=True):
            if not _count_parsed([*header, b"\t".join([*fields[:SAMPLES], cell])]):
                return (
                    f"the sample {name!r} has {quoted(cell)}, which does not fit the FORMAT "
                    f"{quoted(fields[FORMAT])} and the types that the header declares."
                )
    return "htslib cannot read this record. Do its fields have the types that the header declares?"


def _count_parsed(lines: Sequence[bytes]) -> int | None:
    """The number of records that htslib reads before its first error, or None if that is in the header."""
    count = None
    with tempfile.TemporaryFile() as file, quiet_htslib():
        file.write(b"\n".join([*lines, b""]))
        file.seek(0)
        with suppress(OSError, ValueError), pysam.VariantFile(file.fileno()) as records:
            count = 0
            for _ in records:
                count += 1
    return count
