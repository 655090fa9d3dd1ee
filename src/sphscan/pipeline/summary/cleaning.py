"""How much of each species was set aside as misaligned: its summary, description and warning."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from sphscan.errors import some_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.versioned import read_versioned_json

Record = Mapping[str, Any]

# A species gets a warning if this share of its letters was set aside, and at least this number.
_NOTABLE_SHARE, _NOTABLE_LETTERS = 0.1, 1000


def read_cleaning(layout: Layout, n_chunks: int) -> Record:
    """The entry of summary.json."""
    totals: dict[str, Counter[str]] = {"stretches": Counter(), "letters": Counter()}
    for chunk in range(n_chunks):
        record = read_versioned_json(layout.cleaned(chunk))
        for name, by_species in totals.items():
            by_species.update(record[name])
    return totals


def masked_shares(cleaning: Record, species: Record) -> dict[str, float]:
    """The share of each species' letters that was set aside, the largest first."""
    shares = {
        name: min(1, n / max(1, species["observed"][name])) for name, n in cleaning["letters"].items() if n
    }
    return dict(sorted(shares.items(), key=lambda named: -named[1]))


def cleaning_warnings(cleaning: Record, species: Record) -> list[str]:
    notable = [
        name
        for name, share in masked_shares(cleaning, species).items()
        if share > _NOTABLE_SHARE and cleaning["letters"][name] >= _NOTABLE_LETTERS
    ]
    return [
        f"Over {_NOTABLE_SHARE:.0%} of the letters of these species look misaligned: {some_of(notable)}. "
        "Check their assemblies, and their places and branch lengths in the tree. Segments and adjusted "
        "scores leave those letters out, but the others do not; `--exclude` leaves a species out of all."
    ] * bool(notable)
