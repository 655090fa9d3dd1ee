"""The stage `variants`: reads the VCF, and hands each chunk the places of the records that start in it."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.annotations.chromosome_names import mismatch_hint, respelling_notes
from sphscan.formats.annotations.variants import ALLELE_LETTERS
from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.printable import decode
from sphscan.formats.vcf.alleles import alleles_of
from sphscan.formats.vcf.reader import ALT, CHROM, REF, read_records
from sphscan.pipeline.annotations import ALIASES_HINT, Chromosomes, spellings_of
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.layout import Layout, job_name
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

# A record's number in the file, the key of its POS, and the rest as `Alleles` has it.
PLACE = np.dtype(
    [
        ("record", "<i8"),
        ("key", "<i8"),
        ("first", "<i4"),
        ("end", "<i4"),
        ("is_one_base", "?"),
        ("alleles", ALLELE_LETTERS),
    ]
)
_RECORD = "places.json"


def chromosome_matcher(settings: Settings, chromosomes: Chromosomes) -> Callable[[bytes], str | None]:
    """A function from a record's chromosome to the alignment's name for it."""
    names = [*chromosomes.names, *chromosomes.others]
    matching = spellings_of(settings, chromosomes.reference).matcher(names)
    return cache(lambda name: matching(decode(name)))


def check_chromosomes(settings: Settings, chromosomes: Chromosomes) -> None:
    """Refuses a file with no variant on a chromosome of the run. It reads only up to the first that is."""
    assert settings.variants
    matching, scanned = chromosome_matcher(settings, chromosomes), set(chromosomes.names)
    seen: dict[bytes, None] = {}
    for records in read_records(settings.variants, needs_samples=False):
        seen |= (names := {fields[CHROM]: None for fields in records.fields})
        if not scanned.isdisjoint(map(matching, names)):
            return
    hint = "They lie outside its regions." if any(map(matching, seen)) else ALIASES_HINT
    both = mismatch_hint(map(decode, seen), chromosomes.names)
    raise InputError(f"no variant is on a chromosome of this run: {both} {hint}", settings.variants)


def place_variants(settings: Settings, layout: Layout) -> int:
    """Returns the number of records."""
    assert settings.variants
    store, counts = ChunkStore(layout), Counter[bytes]()
    matching = chromosome_matcher(settings, store.chromosomes)
    number_of: dict[str | None, int] = {name: number for number, name in enumerate(store.chrom_names)}
    chunk_ends = np.array([chunk.pieces[-1] for chunk in store.chunks])
    with atomic_folder(layout.variant_places) as folder:
        for records in read_records(settings.variants, needs_samples=False):
            counts.update(names := [fields[CHROM] for fields in records.fields])
            chroms = np.array([number_of.get(matching(name), -1) for name in names])
            places = np.zeros(len(names), PLACE)
            places["record"] = records.first + np.arange(len(names))
            places["key"] = make_key(chroms, records.starts)
            places["first"], places["end"], places["is_one_base"], _ = zip(*alleles_of(records), strict=True)
            for name, column in ("ref", REF), ("alt", ALT):
                places["alleles"][name] = [fields[column] for fields in records.fields]
            places = places[(chroms >= 0) & (records.starts >= 0)]
            chunks = chunk_ends.searchsorted(places["key"], "right")
            for chunk in np.unique(chunks).tolist():
                with (folder / job_name(chunk)).open("ab") as file:
                    file.write(places[chunks == chunk].tobytes())
        record = _remarks(settings.variants.name, store.chromosomes, counts, matching)
        write_versioned_json(folder / _RECORD, record)
    return counts.total()


def _remarks(
    file_name: str, chromosomes: Chromosomes, counts: Counter[bytes], matching: Callable[[bytes], str | None]
) -> dict[str, Any]:
    matches = {decode(name): found for name in counts if (found := matching(name))}
    warnings = []
    if unmatched := [name for name in counts if not matching(name)]:
        both = mismatch_hint(map(decode, unmatched), [*chromosomes.names, *chromosomes.others])
        warnings.append(
            f"{sum(map(counts.__getitem__, unmatched)):,} of {counts.total():,} variants of {file_name} were "
            f"not annotated. The alignment lacks {len(unmatched):,} of the file's {len(counts):,} "
            f"chromosomes: {both} {ALIASES_HINT}"
        )
    return {"notes": respelling_notes(matches, file_name), "warnings": warnings}


def read_places(layout: Layout, chunk: int, at_once: int) -> Iterator[NDArray[np.void]]:
    """A chunk's places, in the file's order."""
    if (path := layout.variant_places / job_name(chunk)).exists():
        with path.open("rb") as file:
            while len(places := np.fromfile(file, PLACE, at_once)):
                yield places


def read_remarks(layout: Layout) -> dict[str, Any]:
    """The `notes` and `warnings` on the file's chromosomes."""
    return read_versioned_json(layout.variant_places / _RECORD)
