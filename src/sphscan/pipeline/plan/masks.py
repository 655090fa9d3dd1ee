"""Turns `mask` and `mask_lowercase` into spans of keys, and counts what they leave of each tile."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.features import Features
from sphscan.pipeline.annotations import Chromosomes, forget_features, place_annotation
from sphscan.pipeline.keys import count_within, merged_spans, spans_between
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.masks import MaskedReader
from sphscan.pipeline.store.ranks import TILES_PER_TASK
from sphscan.pipeline.store.tiles import Tile, TileReader, count_scorable
from sphscan.threads import map_in_threads

# Beyond this, the file's memory matters more than that the run's other annotations are read again.
_MAX_REMEMBERED_FEATURES = 1_000_000


class PlannedMasks:
    """The union of the two masks. `spans` and `n_bases` are complete once `apply` has seen the tiles."""

    def __init__(self, settings: Settings, chromosomes: Chromosomes) -> None:
        self._settings, self._reference = settings, chromosomes.reference
        self.spans, self.n_bases = np.zeros((0, 2), np.int64), 0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if settings.mask:
            features, lows, highs, self.notes, warnings = place_annotation(settings, "mask", chromosomes)
            self.spans = merged_spans(np.column_stack([lows, highs])[(lows >= 0) & (lows < highs)])
            self.warnings = warnings + _mixture_warnings(features, settings.mask.name)
            if len(features) > _MAX_REMEMBERED_FEATURES:
                forget_features()

    def apply(self, tiles: list[Tile], reader: TileReader, threads: int) -> list[Tile]:
        """The sorted tiles, with their counts of the scorable bases that are left. Raises if none is."""
        tasks = [tiles[at : at + TILES_PER_TASK] for at in range(0, len(tiles), TILES_PER_TASK)]
        path, of_file = self._settings.mask, self.spans
        if path and len(of_file) and not any(count_within(of_file, reader.keys(each)) for each in tiles):
            self.warnings.append(f"No interval of {path.name} holds an aligned base, so it masks nothing.")
        if self._settings.mask_lowercase:
            lowercase = list(map_in_threads(reader.lowercase_spans, tasks, threads))
            self.spans = merged_spans(np.vstack([of_file, *lowercase]))
            if not any(map(len, lowercase)):
                self.warnings.append(
                    f"The reference, {self._reference}, has no lower case here, so `--mask-lowercase` masks "
                    "nothing. `--mask` takes a file of repeats."
                )
        if not len(self.spans):
            return tiles
        masked = MaskedReader(reader.n_species, self.spans)
        counted = [
            each
            for task in map_in_threads(lambda task: _count(task, masked), tasks, threads)
            for each in task
        ]
        self.n_bases = sum(n_masked for _, n_masked in counted)
        if any(tile.n_scorable for tile in tiles) and not any(tile.n_scorable for tile, _ in counted):
            raise self._nothing_left(sum(tile.n_bases for tile in tiles))
        return [tile for tile, _ in counted]

    def _nothing_left(self, n_aligned: int) -> InputError:
        path, hints = self._settings.mask, []
        if path:
            hints.append("`--mask` takes the intervals to leave out, and `--regions` those to keep.")
        if self._settings.mask_lowercase:
            hints.append("`--mask-lowercase` does not suit an aligner that writes all letters in lower case.")
        return InputError(
            f"{self.n_bases:,} of {n_aligned:,} bases are masked, which leaves none with two species. "
            + " ".join(hints),
            path,
        )


def _count(tiles: Sequence[Tile], reader: MaskedReader) -> list[tuple[Tile, int]]:
    """Each tile with its new number of scorable bases, and its number of masked ones."""
    touched = [tile for tile in tiles if len(spans_between(reader.spans, tile.first, tile.last + 1))]
    counted = {
        tile: (
            tile._replace(n_scorable=count_scorable(observed)),
            count_within(reader.spans, reader.keys(tile)),
        )
        for tile, observed in zip(touched, reader.observed(touched), strict=True)
    }
    return [counted.get(tile, (tile, 0)) for tile in tiles]


def _mixture_warnings(features: Features, name: str) -> list[str]:
    """A GFF file's genes hold their introns, and a line may be a whole chromosome."""
    if features.format != "GFF" or len(types := Counter(features.types)) == 1:
        return []
    return [
        f"All {len(types):,} types of feature in {name} were masked: "
        f"{some_of([kind for kind, _ in types.most_common()], 12)}. To mask fewer, remove their lines."
    ]
