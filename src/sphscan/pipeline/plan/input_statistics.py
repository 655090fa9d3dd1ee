"""Input statistics: the blocks, rows and reference bases kept and skipped, with notes and warnings."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, near_misses, some_of, suggestion
from sphscan.kernels.blocks import ODDITIES, ROW_FATES
from sphscan.pipeline.ingest.column_builder import SubshardStatistics
from sphscan.pipeline.ingest.parts import IndexUse
from sphscan.pipeline.ingest.placement import DOUBTS
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.plan.regions import PlannedRegions
from sphscan.pipeline.settings import Settings

# Comparing every name with every other is slow for thousands.
_MAX_COMPARISONS = 200_000
# As a fraction of the bases kept. Blocks that overlap only at their edges cost a species far less.
_MAX_LOST_FRACTION = 0.05
_COUNTED_WARNINGS = {
    "blocks.without_reference": "Blocks left out for lack of a row of the reference",
    "bases.in_an_earlier_block": "Reference bases left out because an earlier block holds them too",
    "bases.only_in_further_rows": (
        "Reference bases left out because they are only in duplicate rows of the reference, "
        "never in a block's first"
    ),
    "rows.duplicate_species": "Duplicate rows of a species in one block ({policy})",
    "letters_with_copies": "Bases of other genomes that have several copies in one column ({policy})",
    "reference_rows_of_wrong_size": "Reference rows with a wrong size field (their letters were counted)",
    "blocks_beyond_chromosome_end": "Blocks that end beyond their chromosome's stated size",
    "letters_not_dna": "Letters that are neither bases nor IUPAC codes (read as missing data)",
}
_DUPLICATE_POLICIES = {
    "mask": "where the copies disagree, the species counts as missing",
    "first": "the first copy was used",
    "last": "the last copy was used",
    "consensus": "the base that most copies have was used, and a tie counts as missing",
}


class InputStatistics:
    """Sums the subshards' statistics, and raises if the input as a whole cannot be scanned."""

    def __init__(
        self,
        settings: Settings,
        species: Species,
        reference: str,
        statistics: Sequence[SubshardStatistics],
        regions: PlannedRegions,
        index_uses: Sequence[IndexUse],
    ) -> None:
        self._index_uses, self._indexed = index_uses, [use.record for use in index_uses if use.record]
        self._where = " where it was read" * bool(self._indexed)
        self._settings, self._species, self._reference = settings, species, reference
        self._excluded = excluded = species.excluded
        self._counts: Counter[str] = Counter()
        self._rows_of_tip, self._rows_of_unknown = dict.fromkeys(species.names, 0), Counter[str]()
        self._kept_of_file: Counter[str] = Counter()
        self._letters_lost = np.zeros(len(species.names), np.int64)
        self._doubts: dict[str, dict[str, str]] = defaultdict(dict)
        for each in statistics:
            self._letters_lost += each.letters_lost
            for kind, files in each.doubts.items():
                self._doubts[kind] |= files
            self._counts.update(each.counts)
            self._kept_of_file.update(each.blocks_kept_by_file)
            for name, (number, n_rows) in each.rows_by_name.items():
                if number >= 0:
                    self._rows_of_tip[species.names[number]] += n_rows
                else:
                    self._rows_of_unknown[name] += n_rows
        self._absent = [tip for tip, n_rows in self._rows_of_tip.items() if not (n_rows or tip in excluded)]
        self._unknown = sorted(self._rows_of_unknown)
        compared = self._absent[: _MAX_COMPARISONS // (len(self._unknown) + 1)]
        self._near_misses = {tip: names for tip in compared if (names := near_misses(tip, self._unknown))}
        self._chrom_names = list(dict.fromkeys(name for each in statistics for name in each.chrom_names))
        self._path = settings.alignments[0] if len(settings.alignments) == 1 else None
        n_read, n_outside = self._counts["bases.read"], self._counts["bases.outside_regions"]
        if self._indexed and 0 < n_read == n_outside:
            raise regions.nothing_inside(self._path)  # Too few blocks were read to judge the species.
        self._check_species()
        if not n_read and not any(use.chrom_names for use in index_uses):
            raise InputError(f"the rows of the reference, {reference!r}, hold only gaps.", self._path)
        if n_read == n_outside:
            raise regions.nothing_inside(self._path)

    def record_merge(self, n_kept: int, n_only_in_duplicates: int, letters_lost: Integers) -> None:
        counts = self._counts
        self._letters_lost += letters_lost
        counts["bases.only_in_further_rows"] = n_only_in_duplicates
        counts["bases.kept"] = n_kept
        counts["bases.in_an_earlier_block"] = counts["bases.read"] - counts["bases.outside_regions"] - n_kept
        if (n_zeroed := counts["blocks_without_coordinates"]) > len(self._chrom_names):
            raise InputError(
                f"{n_zeroed:,} blocks give {self._reference!r} a start and a source size of 0, so they lie "
                "on top of each other. Restore the coordinates, or join the blocks into a FASTA file.",
                self._path,
            )

    def record_masks(self, n_masked: int) -> None:
        self._counts["bases.masked"] = n_masked
        self._counts["bases.kept"] -= n_masked

    def record(self) -> dict[str, Any]:
        return {
            "reference_chosen_by": "first_row" if self._settings.reference is None else "setting",
            "indexed_files": self._indexed,
            "blocks": self._totals("blocks", ["without_reference"]),
            "rows": self._totals("rows", ROW_FATES[1:]),
            "bases": self._totals(
                "bases", ["outside_regions", "in_an_earlier_block", "only_in_further_rows", "masked"]
            ),
            "oddities": {
                name: self._counts[name] for name in (*ODDITIES, "letters_not_dna", "letters_with_copies")
            },
            "species": {
                "rows": self._rows_of_tip,
                "excluded": self._excluded,
                "only_in_tree": self._absent,
                "only_in_alignment": self._unknown,
                "near_misses": self._near_misses,
            },
        }

    def warnings(self) -> list[str]:
        policy = _DUPLICATE_POLICIES[self._settings.duplicates]
        found = [text for use in self._index_uses for text in use.warnings]
        found += [
            f"{sentence.format(policy=policy)}: {self._counts[name]:,}."
            for name, sentence in _COUNTED_WARNINGS.items()
            if self._counts[name]
        ]
        n_stored = self._counts["bases.kept"] + self._counts["bases.masked"]
        is_lost = self._letters_lost > _MAX_LOST_FRACTION * n_stored
        if losers := [name for name in compress(self._species.names, is_lost) if name not in self._excluded]:
            found.append(
                f"Species that lost much of their data, because an earlier block without them holds the same "
                f"bases of the reference: {some_of(losers)}. Separate alignments to one reference, such as "
                "pairwise ones, must first be joined into one, for example with multiz."
            )
        found += self._describe_doubts("warning")
        if self._unknown:
            found.append(f"Species that the tree lacks, and that were left out: {some_of(self._unknown)}.")
        if self._absent:
            names = some_of(self._absent)
            found.append(
                f"Tips that the alignment lacks{self._where} (missing data): {names}.{self._rename_hint()}"
            )
        if useless := [path for path, n_kept in self._kept_of_file.items() if not n_kept]:
            found.append(f"Files without a row of the reference, {self._reference}: {some_of(useless, 3)}.")
        return found

    def notes(self) -> list[str]:
        notes = [text for use in self._index_uses for text in use.notes] + self._describe_doubts("note")
        if self._indexed:
            n_read, size = (sum(each[key] for each in self._indexed) for key in ("bytes_read", "bytes"))
            notes.append(
                f"Through the index, {n_read:,} of {size:,} bytes were read. It puts the rest "
                "outside the regions, and no count includes that."
            )
        if self._species.has_outside_reference:
            close = near_misses(self._reference, self._absent)
            hint = f" If it is the tree's {close[0]!r}, `rename` it." if close else ""
            what = "an ancestor" if self._reference in self._species.ancestors else "not in the tree"
            notes.append(
                f"The reference, {self._reference}, is {what}. It gives the coordinates, and only "
                f"the other species' bases count.{hint}"
            )
        return notes

    def _describe_doubts(self, level: str) -> list[str]:
        sentences = []
        for kind, (own_level, sentence) in DOUBTS.items():
            if own_level == level and (files := self._doubts.get(kind)):
                first, detail = next(iter(files.items()))
                more = f" and {len(files) - 1:,} more files" if len(files) > 1 else ""
                sentences.append(f"In {first!r}{more}, {sentence.format(repr(detail))}")
        return sentences

    def _totals(self, unit: str, reasons: Sequence[str]) -> dict[str, Any]:
        kept = self._counts[f"{unit}.kept"]
        skipped = {reason: self._counts[f"{unit}.{reason}"] for reason in reasons}
        return {"read": kept + sum(skipped.values()), "kept": kept, "skipped": skipped}

    def _rename_hint(self) -> str:
        if not self._near_misses:
            return ""
        tip, names = next(iter(self._near_misses.items()))
        return f" Is the alignment's {names[0]!r} the tree's {tip!r}? `rename` maps one to the other."

    def _check_species(self) -> None:
        present = [tip for tip, n_rows in self._rows_of_tip.items() if n_rows]
        if not present and not self._unknown:
            raise InputError("the alignment has no sequence rows.", self._path)
        if self._reference not in present:
            found = [*present, *self._unknown]
            hint = suggestion(near_misses(self._reference, found)) or f" It has {some_of(found)}."
            raise InputError(
                f"the alignment has no row of the reference, {self._reference!r}.{hint}", self._path
            )
        if self._indexed and not self._unknown:
            return  # The other species may be all around the regions.
        if len(present) < 2 and not self._species.has_outside_reference:
            others = f"also has {some_of(self._unknown, 3)}" if self._unknown else "has no other species"
            raise InputError(
                f"only {self._reference!r} is in both the tree and the alignment{self._where}, and a scan "
                f"needs two. The tree also has {some_of(self._absent, 3)}; the alignment {others}."
                f"{self._rename_hint()}",
                self._path,
            )
        if len(left := [tip for tip in present if tip not in self._excluded]) < 2:
            raise InputError(
                f"of the species that are not excluded, the alignment has {some_of(left)}, and a scan needs "
                f"two. It lacks {some_of(self._absent, 3)}.{self._rename_hint()}",
                self._path,
            )
