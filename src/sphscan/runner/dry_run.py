"""What a dry run can tell of the reference and the chromosomes, which only the alignment itself shows."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sphscan.errors import some_of
from sphscan.formats.alignments.recognition import is_hal
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.pipeline.annotations import place_annotation, read_annotation, spellings_of
from sphscan.pipeline.ingest.chromosomes import names_after_files
from sphscan.pipeline.ingest.reference import first_row_names, reference_of_run
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.runner import stages
from sphscan.runner.checks import ANNOTATION_KEYS, PLACED_AFTER_PLAN, check_contents, check_hal
from sphscan.runner.in_process import run_in_scratch
from sphscan.runner.run import Run
from sphscan.threads import available_threads

# This much takes seconds to read, even if it is compressed.
MAX_BYTES_READ = 1 << 27
# Of a larger input, only the start of each file is read.
_MAX_ROWS, _MIN_ROWS_OF_A_FILE = 100_000, 1000
# A FASTA file has few rows, however large it is.
_MAX_BYTES_OF_A_FILE = 1 << 24


def try_alignments(run: Run) -> list[str]:
    """Raises what the run would, if that takes little reading. Returns the doubts that remain."""
    is_settled = run.is_planned or run.makes_example
    if is_settled or not all(run.part_sizes) or sum(run.part_sizes) > MAX_BYTES_READ:
        check_contents(run)  # The run in a scratch folder does this itself.
        return [] if is_settled else list(_doubts_from_first_rows(run))
    with tempfile.TemporaryDirectory(prefix="sphscan-dry-run-") as scratch:
        store = ChunkStore(run_in_scratch(run, stages.plan, Path(scratch), available_threads()))
        keys = (key for key in _annotation_keys(run) if key in PLACED_AFTER_PLAN)
        placed = (place_annotation(run.settings, key, store.chromosomes) for key in keys)
        return [*store.warnings, *(warning for each in placed for warning in each.warnings)]


def _doubts_from_first_rows(run: Run) -> Iterator[str]:
    settings = run.settings
    reference = run.species.names[reference_of_run(settings, run.species)]
    names = SpeciesNames(run.species.names, settings.rename)
    n_rows = max(_MAX_ROWS // len(settings.alignments), _MIN_ROWS_OF_A_FILE)
    hals = {path: check_hal(run, path) for path in filter(is_hal, settings.alignments)}
    for path, (_, absent) in hals.items():
        if absent:
            yield f"Tips that are no genomes of {path.name}, and so would be missing data: {some_of(absent)}."
    rows = {
        row: None
        for path in settings.alignments
        if path not in hals
        for row in islice(first_row_names(path, names, max_bytes=_MAX_BYTES_OF_A_FILE), n_rows)
    }
    chroms = [chrom for species, chrom in map(names.split, rows) if species == reference]
    chroms += [name for sequences, _ in hals.values() for name in sequences]
    unread = "The alignment is too large for a dry run to read, so only the run can tell."
    if not chroms:
        yield f"The reference, {reference}, is not in the first rows of any file. {unread}"
        return
    chroms += [name for part in run.parts if part.index_use for name in part.index_use.chrom_names]
    chroms += list(names_after_files(settings.alignments).values()) if reference in chroms else []
    chroms, spellings = list(dict.fromkeys(chroms)), spellings_of(settings, reference)
    regions = list(chosen_regions(settings).spans_of)
    found = spellings.match(regions, chroms)
    unseen = {"the regions": [name for name in regions if name not in found]}
    for key in _annotation_keys(run):
        asked = list(dict.fromkeys(read_annotation(settings, key).chroms))
        unseen[getattr(settings, key).name] = [] if spellings.match(asked, chroms) else asked
    unseen["chromosome_models"] = [
        pattern for pattern in settings.chromosome_models if not spellings.match_pattern(pattern, chroms)
    ]
    for source, asked in unseen.items():
        if asked:
            seen = f"starts with {some_of(chroms, 3)}. {unread}" if rows else f"has {some_of(chroms, 3)}."
            yield f"Chromosomes of {source} were not seen: {some_of(asked, 3)}. The alignment {seen}"


def _annotation_keys(run: Run) -> list[str]:
    return [key for key in ANNOTATION_KEYS if getattr(run.settings, key)]
