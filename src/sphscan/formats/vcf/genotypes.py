"""Each sample's number of called and of derived alleles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.formats.io.printable import quoted
from sphscan.formats.vcf.alleles import Alleles
from sphscan.formats.vcf.reader import FORMAT, SAMPLES, Records
from sphscan.kernels.genotypes import ANCESTRAL, DERIVED, UNCALLED, count_alleles
from sphscan.phylo.alphabet import MISSING


def has_genotypes(fields: list[bytes]) -> bool:
    """Whether a record with samples has GT, which must come first."""
    return fields[FORMAT][:3] in (b"GT", b"GT:")


def allele_counts(
    records: Records, alleles: Sequence[Alleles], rows: Integers, ancestral: Codes
) -> NDArray[np.uint8]:
    """`[called or derived, row, sample]`, given the ancestral base of each of the `rows`.

    A genotype counts as missing unless all its alleles are bases, as do those of a record without GT.
    """
    samples, fields = records.header.samples, records.fields
    if not (samples and len(rows)):
        return np.zeros((2, len(rows), len(samples)), np.uint8)
    none = b"\t".join([b"."] * len(samples))
    columns = [fields[row][SAMPLES] if has_genotypes(fields[row]) else none for row in rows.tolist()]
    by_row = [alleles[row].codes for row in rows.tolist()]
    n_alleles, codes = list(map(len, by_row)), np.frombuffer(b"".join(map(bytes, by_row)), np.uint8)
    is_kind = [codes == MISSING, codes == ancestral.repeat(n_alleles)]
    roles = np.select(is_kind, [UNCALLED, ANCESTRAL], DERIVED).astype(np.uint8)
    text = np.frombuffer(bytearray(b"\n").join([*columns, b""]), np.uint8)
    counts = np.empty((2, len(rows), len(samples)), np.uint8)
    if (malformed := count_alleles(text, np.cumsum([0, *n_alleles]), roles, counts)) >= 0:
        place, sample = divmod(malformed, len(samples))
        genotype = columns[place].split(b"\t")[sample].partition(b":")[0]
        records.refuse(
            rows[place],
            f"the sample {samples[sample]!r} has the genotype {quoted(genotype)}. A genotype is like 0/1 or "
            f"./., and this record's alleles are numbered 0 to {n_alleles[place] - 1}.",
        )
    return counts
