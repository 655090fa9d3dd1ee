"""The stage annotate_variants: one more pass over the VCF, which writes it again, its table and the load."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.formats.io.printable import decode
from sphscan.formats.vcf.alleles import Alleles, alleles_of
from sphscan.formats.vcf.genotypes import allele_counts, has_genotypes
from sphscan.formats.vcf.reader import ALT, CHROM, FILTER, REF, Records, read_records
from sphscan.formats.vcf.writer import Tag, annotated_writer
from sphscan.phylo.alphabet import DNA, MISSING
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary.variants import STATUSES
from sphscan.pipeline.tables.text import write_text_table
from sphscan.pipeline.tables.writing import unsorted_table_writer
from sphscan.pipeline.variants.bases import NOT_COUNTED, SCORES
from sphscan.pipeline.variants.places import chromosome_matcher, read_remarks
from sphscan.pipeline.variants.remarks import ancestor_names, file_notes, load_warnings
from sphscan.pipeline.variants.scores import ScoredVariants
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.constants import MIN_ANCESTRAL_PROBABILITY
from sphscan.stats.load import DECIMALS, Load
from sphscan.stats.scorer import ResultColumns

TAGS = (
    Tag("AA", "String", "Ancestral base, where the reference joins the other species of the tree (sphscan)"),
    Tag("AA_PROB", "Float", "Posterior probability of AA"),
    Tag("SPH_SCORE", "Float", "Adjusted -log10 p without the reference; positive if conserved"),
    Tag("SPH_PROB", "Float", "Probability of lying in conserved sequence, without the reference"),
    Tag("SPH_RS", "Float", "GERP rejected substitutions, without the reference"),
    Tag("SPH_SPECIES", "Integer", "Number of other species with a base, after cleaning"),
)
_COLUMNS = (
    *("chrom", "start", "ref", "alt", "ancestral", "ancestral_probability", *SCORES),
    *("n_species", "derived_frequency", "status"),
)
_BASES = np.array([*DNA, None], object)
_OF_ANCESTOR = b"AA=%%c;AA_PROB=%%.%df;" % DECIMALS
_OF_SCORES = b"SPH_SCORE=%%.%df;SPH_PROB=%%.%df;SPH_RS=%%.%df;" % ((DECIMALS,) * 3)


def annotate_variants(settings: Settings, layout: Layout) -> None:
    assert settings.variants
    store = ChunkStore(layout)
    scored, matching = ScoredVariants(layout, store), chromosome_matcher(settings, store.chromosomes)
    counts, n_scored, n_genotyped, load = np.zeros(len(STATUSES), np.int64), 0, 0, None
    with (
        unsorted_table_writer(layout.variant_table, _COLUMNS) as write_rows,
        annotated_writer(layout.annotated_variants, TAGS) as writer,
    ):
        for records in read_records(settings.variants):
            load = load or Load(len(records.header.samples))
            rows, statuses = _rows(records, scored, matching, load)
            writer.write(records, _tags(rows))
            write_rows(
                rows | {"ancestral": _BASES[rows["ancestral"]], "n_species": rows["n_species"].clip(0)}
            )
            counts += np.bincount(statuses, minlength=len(counts))
            n_scored += int(np.isfinite(rows["score"]).sum())
            n_genotyped += sum(map(has_genotypes, records.fields)) if records.header.samples else 0
    assert load
    samples = records.header.samples
    write_text_table(layout.load, {"sample": samples} | load.of_samples())
    ancestors = ancestor_names(layout)
    record = {
        "n_variants": int(counts.sum()),
        "n_scored": n_scored,
        "n_genotyped": n_genotyped,
        "n_samples": len(samples),
        "statuses": dict(zip(STATUSES, counts.tolist(), strict=True)),
        "ancestor": ancestors[-1],
        "is_indexed": writer.is_indexed,
        "by_frequency": load.by_frequency(),
    }
    name, of_names = settings.variants.name, read_remarks(layout)
    notes, warnings = scored.check.remarks(name, store.reference)
    notes = [*of_names["notes"], *notes, *file_notes(name, writer)]
    warnings = [*of_names["warnings"], *warnings, *load_warnings(name, store.reference, record, ancestors)]
    write_versioned_json(layout.variant_record, {"variants": record, "notes": notes, "warnings": warnings})


def _rows(
    records: Records, scored: ScoredVariants, matching: Callable[[bytes], str | None], load: Load
) -> tuple[ResultColumns, Integers]:
    """The records' columns and statuses. They are added to the load with the digits that the VCF gets."""
    found, is_rejected = scored.read(records.first, records.first + len(records.lines))
    rows = {name: found[name] for name in ("ancestral", "n_species")}
    # Adding 0 turns -0 into 0.
    rows |= {
        name: found[name].astype(float).round(DECIMALS) + 0 for name in ("ancestral_probability", *SCORES)
    }
    alleles, chroms = alleles_of(records), [matching(fields[CHROM]) for fields in records.fields]
    statuses = _statuses(records, alleles, rows, is_rejected, np.array([chrom is None for chrom in chroms]))
    used = np.flatnonzero(statuses == list(STATUSES).index("polarised"))
    counts = allele_counts(records, alleles, used, rows["ancestral"][used])
    rows["derived_frequency"] = np.full(len(alleles), np.nan)
    rows["derived_frequency"][used] = load.add(counts, *(rows[name][used] for name in SCORES))
    texts = {
        "chrom": [
            chrom or decode(fields[CHROM]) for chrom, fields in zip(chroms, records.fields, strict=True)
        ],
        "ref": [fields[REF].decode() for fields in records.fields],
        "alt": [decode(fields[ALT]) for fields in records.fields],
    }
    rows |= {name: np.array(each, object) for name, each in texts.items()}
    return rows | {"start": records.starts, "status": np.array(list(STATUSES), object)[statuses]}, statuses


def _statuses(
    records: Records,
    alleles: Sequence[Alleles],
    rows: ResultColumns,
    is_rejected: NDArray[np.bool_],
    is_unknown: NDArray[np.bool_],
) -> Integers:
    """For each record, the number of the first of STATUSES that applies."""
    ancestral = rows["ancestral"].tolist()
    applies: dict[str, Any] = {
        "unknown_chromosome": is_unknown,
        "wrong_ref": is_rejected,
        "symbolic": [each.first == each.end for each in alleles],
        "not_aligned": rows["n_species"] <= 0,
        "not_snv": [not each.is_one_base for each in alleles],
        "filtered": [fields[FILTER] not in (b"PASS", b".") for fields in records.fields],
        "uncertain_ancestor": ~(rows["ancestral_probability"] >= MIN_ANCESTRAL_PROBABILITY),
        "neither_allele": [base not in each.codes for base, each in zip(ancestral, alleles, strict=True)],
        "polarised": np.ones(len(alleles), bool),
    }
    return np.array([applies[name] for name in STATUSES]).argmax(axis=0)


def _tags(rows: ResultColumns) -> list[bytes]:
    letters = "".join(DNA).encode()
    names = "n_species", "ancestral", "ancestral_probability", *SCORES
    return [
        (_OF_ANCESTOR % (letters[base], chance) if base != MISSING else b"")
        + (_OF_SCORES % (score, probability, rejected) if score == score else b"")
        + (b"SPH_SPECIES=%d" % n_species if n_species != NOT_COUNTED else b"")
        for n_species, base, chance, score, probability, rejected in zip(
            *(rows[name].tolist() for name in names), strict=True
        )
    ]
