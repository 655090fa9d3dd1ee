"""Which species gives the coordinates: the same one for every file and part of a run."""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from sphscan.errors import InputError, UsageError, did_you_mean, near_misses, suggestion
from sphscan.formats.alignments.recognition import open_alignment
from sphscan.formats.alignments.registry import HAL
from sphscan.formats.alignments.species_names import ACCESSION, SpeciesNames
from sphscan.formats.io.printable import one_word
from sphscan.formats.io.stored_bytes import is_pipe
from sphscan.formats.io.streams import open_stream
from sphscan.formats.io.urls import Source
from sphscan.formats.trees.topology import ancestors_in_header
from sphscan.pipeline.ingest.species import Species, named_reference
from sphscan.pipeline.settings import Settings

# Cactus, PRANK and Ensembl name ancestors like this: Anc0, fullTreeAnc12, #3#, ancestral_sequences.
# A species' name ends before its second #.
_ANCESTOR = re.compile(r"(?i)anc(\d|estor|estral|$)|^root$|^node_?\d+$|^#\d+$")
# Whatever an ancestor is called, Cactus names its sequences after it.
_ANCESTRAL_SEQUENCE = re.compile(r"(.{1,200})\.\1refChr\d+")
_MAX_ROWS_SEARCHED = 100_000
CHOOSE_REFERENCE = "Choose one with `reference`; if the tree has another name for it, add `rename`."


def reference_of_run(
    settings: Settings,
    species: Species,
    rows: Callable[[SpeciesNames], Iterable[str]] | None = None,
    head: bytes = b"",
    folder: Path | None = None,
) -> int:
    """The reference's number: that of the setting, or else of the first row that is not an ancestor's.

    Any other unknown name is an error: skipping a misspelt reference would give another genome's coordinates.
    If the first file is open, pass its row names and first bytes.
    """
    if (named := named_reference(settings, species.names)) is not None:
        return named
    first, names = settings.alignments[0], SpeciesNames(species.names, settings.rename)
    if not rows:
        rows = partial(first_row_names, first, folder=folder)
        with open_stream(first) as stream:
            head = stream.head()
    if head.startswith(HAL.magic):
        with HAL.open(first) as file:
            raise file.no_reference(None, CHOOSE_REFERENCE)
    ancestors = {*map(one_word, (*species.ancestors, *ancestors_in_header(head, first)))}
    for row in rows(names):
        slot = names.slot_of(row)
        if names.species(slot) >= 0:
            return names.species(slot)
        name = names.new_name(slot)
        if not (name in ancestors or _ANCESTOR.search(name) or _ANCESTRAL_SEQUENCE.fullmatch(row)):
            close = suggestion(near_misses(name, species.names))
            hint = close or f" The tips are {', '.join(map(repr, species.names[:3]))}, ..."
            advice = "Map it to a tip with `rename`, or choose any species with `reference`."
            if ACCESSION.fullmatch(name):
                name, advice = row, "Map the accession of each sequence to its species with `rename`."
            raise InputError(
                f"the first row, {row[:80]!r}, would be the reference, but {name[:80]!r} is not a tip "
                f"of the tree.{hint} {advice}",
                first,
            )
    raise InputError(
        "there is no sequence row of a tip of the tree, so the reference is unknown. Set `reference`.", first
    )


def first_row_names(
    path: Source, names: SpeciesNames, folder: Path | None = None, max_bytes: int | None = None
) -> Iterator[str]:
    """The names of the first rows. Formats that are read whole spool to `folder`, and have no limit."""
    with open_alignment(path) as (kind, stream), tempfile.TemporaryFile(dir=folder) as spool:
        stream.max_look_ahead = max_bytes or stream.max_look_ahead
        yield from kind.row_names(stream, names, spool, path)


def check_outside_reference(settings: Settings, species: Sequence[str]) -> None:
    """Raises early if the reference, the last of `species` and no tip, is not in the first rows."""
    if any(map(is_pipe, settings.alignments)):
        return
    names = SpeciesNames(species, settings.rename)
    rows = (row for path in settings.alignments for row in first_row_names(path, names))
    others = dict.fromkeys(species[:-1])
    for slot in map(names.slot_of, islice(rows, _MAX_ROWS_SEARCHED)):
        if names.species(slot) == len(species) - 1:
            return
        others[one_word(names.name(slot))] = None
    hint = did_you_mean(species[-1], others) or " `sphscan tree MODEL` lists the tips."
    raise UsageError(
        f"the reference {settings.reference!r} is not a tip of the tree, nor in the alignment's first "
        f"rows.{hint}"
    )
