"""Which species a run reads."""

from collections.abc import Sequence
from typing import NamedTuple

from sphscan.formats.io.printable import one_word
from sphscan.pipeline.settings import Settings


class Species(NamedTuple):
    """The rows of the coded columns: the trees' tips, and then the reference if it is none of them."""

    names: Sequence[str]
    excluded: Sequence[str] = ()  # Those that count as missing.
    ancestors: Sequence[str] = ()  # The names of the trees' other nodes.
    has_outside_reference: bool = False


def with_reference(settings: Settings, species: Species) -> Species:
    """One that is not a tip gives the coordinates, but no base."""
    if settings.reference is None or named_reference(settings, species.names) is not None:
        return species
    name = settings.rename.get(settings.reference, settings.reference)
    return Species((*species.names, name), (*species.excluded, name), species.ancestors, True)


def named_reference(settings: Settings, species: Sequence[str]) -> int | None:
    """The `reference` setting's species, by its name in the tree or, through `rename`, in the alignment."""
    names = [one_word(name) for name in species]
    given = (settings.reference, settings.rename.get(settings.reference, "")) if settings.reference else ()
    return next((names.index(name) for name in map(one_word, given) if name in names), None)
