"""Matches the regions to the alignment's chromosomes, and warns of those that hold nothing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.chromosome_names import Spellings, mismatch_hint, respelling_notes
from sphscan.formats.io.urls import Source
from sphscan.kernels.packing import CODES
from sphscan.pipeline.annotations import ALIASES_HINT
from sphscan.pipeline.ingest.shards import Subshard
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.regions import Region, RegionFilter, span_keys
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.tiles import NO_KEY, Tile, TileReader, TileWriter


class PlannedRegions:
    """The regions. `spans_of` has the alignment's chromosome names, and is empty without regions."""

    def __init__(self, settings: Settings, spellings: Spellings, chrom_names: Sequence[str]) -> None:
        self._settings, self._spellings, self._chrom_names = settings, spellings, chrom_names
        self._given, notes = chosen_regions(settings)
        self._matches = spellings.match(self._given, chrom_names)
        self._unmatched = [name for name in self._given if name not in self._matches]
        self.notes = notes + respelling_notes(self._matches, "the regions")
        self.chrom_names = set(self._matches.values() if self._given else chrom_names)
        self.spans_of: dict[str, Integers] = {}
        for name, spans in self._given.items():
            own = self._matches.get(name, name)
            self.spans_of[own] = np.vstack([self.spans_of[own], spans]) if own in self.spans_of else spans

    def narrowed(self, subshards: list[Subshard], reader: TileReader, folder: Path) -> list[Subshard]:
        """Drops what ingest kept in doubt, such as `chr1` for a region on `1` if a `1` exists too."""
        candidates = self._spellings.candidates_among(self._given)
        read = (name for subshard in subshards for name in subshard.statistics.chrom_names)
        if not self._given or all(
            self._matches.get(asked) == name for name in read for asked in candidates(name)
        ):
            return subshards
        return [
            self._narrowed(subshard, reader, folder / f"narrowed{number}")
            for number, subshard in enumerate(subshards)
        ]

    def _narrowed(self, subshard: Subshard, reader: TileReader, stem: Path) -> Subshard:
        exact = RegionFilter(self.spans_of, lambda chrom: [chrom])
        with TileWriter(stem, reader.n_species, CODES) as writer:
            for tile in subshard.tiles:
                keys, codes = reader.read_marked([tile])
                inside = np.flatnonzero(exact.contains(keys, subshard.statistics.chrom_names))
                subshard.statistics.counts["bases.outside_regions"] += len(keys) - len(inside)
                if len(inside):
                    writer.write_columns(keys[inside], codes[:, inside])
        return replace(subshard, tiles=writer.tiles)

    def nothing_inside(self, path: Source | None) -> InputError:
        hint = ". Positions are those of the reference."
        if self._unmatched:
            hint = f": {mismatch_hint(self._unmatched, self._chrom_names)} {ALIASES_HINT}"
            if (name := self._unmatched[0]).isidentifier() and Path(name).is_file():
                hint = f". If that is a file of regions, write ./{name}."
        given = [str(each) for each in (*self._settings.regions, *self._settings.positions)]
        return InputError(f"no aligned base is in the regions ({some_of(given, 3)}){hint}", path)

    def warnings(self, names: Sequence[str], tiles: Sequence[Tile], reader: TileReader) -> list[str]:
        """Warnings of unmatched and empty regions. `names` are the chromosomes by their final numbers."""
        keys = span_keys(self.spans_of, {name: number for number, name in enumerate(names)})
        warnings = []
        if self._unmatched:
            count = sum(map(len, self._given.values()))
            warnings.append(
                f"{count - len(keys):,} of {count:,} regions are on no chromosome of the alignment: "
                f"{mismatch_hint(self._unmatched, self._chrom_names)} {ALIASES_HINT}"
            )
        empty = keys[_first_keys_from(keys[:, 0], tiles, reader) >= keys[:, 1]].tolist()
        if texts := [
            str(Region(names[chrom_of(low)], position_of(low), position_of(high))) for low, high in empty
        ]:
            warnings.append(f"Regions that hold no aligned base of the reference: {some_of(texts)}.")
        return warnings


def _first_keys_from(lows: Integers, tiles: Sequence[Tile], reader: TileReader) -> Integers:
    """The lowest stored key at or above each of `lows`."""
    order, found = lows.argsort(), np.full(len(lows), NO_KEY)
    ends = lows[order].searchsorted([tile.last for tile in tiles], "right")
    for tile, rows in zip(tiles, np.split(order, ends), strict=False):
        if len(rows):
            keys = reader.keys(tile)
            found[rows] = keys[keys.searchsorted(lows[rows])]
    return found
