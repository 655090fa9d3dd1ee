"""Which species gives the coordinates: the same one for every file and part of a run."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sphscan.errors import InputError, near_misses, suggestion
from sphscan.formats.species_names import SpeciesNames

# Cactus, PRANK and Ensembl name their ancestors so: Anc0, fullTreeAnc12, #3#, ancestral_sequences.
# A species' name ends before its second #.
_ANCESTOR = re.compile(r"(?i)anc(\d|estor|estral|$)|^root$|^node_?\d+$|^#\d+$")


def default_reference(
    row_names: Iterable[str], names: SpeciesNames, species: Sequence[str], path: Path
) -> int:
    """The species of the first row, passing over ancestors.

    To pass over any other name would answer a misspelt reference with another genome's coordinates.
    """
    for row in row_names:
        slot = names.slot_of(row)
        if names.species(slot) >= 0:
            return names.species(slot)
        if not _ANCESTOR.search(name := names.new_name(slot)):
            close = suggestion(near_misses(name, species))
            hint = close or f" The tips are {', '.join(map(repr, species[:3]))}, ..."
            raise InputError(
                f"the first row, {row[:80]!r}, would be the reference, but {name[:80]!r} is not a tip "
                f"of the tree.{hint} Map it to a tip with `rename`, or choose a species with `reference`.",
                path,
            )
    raise InputError(
        "there is no sequence row of a tip of the tree, so the reference is unknown. Set `reference`.", path
    )
