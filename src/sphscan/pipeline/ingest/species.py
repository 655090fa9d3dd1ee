"""Which species a run reads."""

from collections.abc import Sequence
from typing import NamedTuple

from sphscan.formats.io.printable import one_word
from sphscan.pipeline.settings import Settings


class Species(NamedTuple):
    """The rows of the coded columns: the trees' tips, and then the reference if it is none of them."""

    names: Sequence[str]
    excluded: Sequence[str] = ()  # The species that count as missing.
    ancestors: Sequence[str] = ()  # The names of the trees' internal nodes.
    has_outside_reference: bool = False


def with_reference(settings: Settings, species: Species) -> Species:
    """Adds a reference that is not a tip as an excluded species, which gives only the coordinates."""
    if settings.reference is None or named_reference(settings, species.names) is not None:
        return species
    name = settings.rename.get(settings.reference, settings.reference)
    return Species((*species.names, name), (*species.excluded, name), species.ancestors, True)


def named_reference(settings: Settings, species: Sequence[str]) -> int | None:
    """The number of the species that `reference` names, directly or through `rename`."""
    names = [one_word(name) for name in species]
    given = (settings.reference, settings.rename.get(settings.reference, "")) if settings.reference else ()
    return next((names.index(name) for name in map(one_word, given) if name in names), None)
