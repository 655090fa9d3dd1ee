"""A shard: the tiles of one part of the input, and a record of what the part held."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sphscan.pipeline.ingest.column_builder import SubshardStatistics
from sphscan.pipeline.ingest.parts import IndexUse
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.store.tiles import Tile
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

_RECORD = "shard.json"


@dataclass(frozen=True)
class Subshard:
    """What one thread wrote, from some files or a byte range of one."""

    statistics: SubshardStatistics
    tiles: list[Tile]
    duplicate_rows: Path | None  # The file of `DuplicateRows.save`.


@dataclass(frozen=True)
class Shard:
    species: Species
    reference: int | None  # None only if there are no subshards.
    subshards: list[Subshard]
    index_use: IndexUse | None


def write_shard(folder: Path, shard: Shard) -> None:
    subshards = list(map(_record_of, shard.subshards))
    write_versioned_json(folder / _RECORD, vars(shard) | {"subshards": subshards})


def read_shard(folder: Path) -> Shard:
    record = read_versioned_json(folder / _RECORD)
    return Shard(
        Species(*record["species"]),
        record["reference"],
        [_subshard_of(subshard, folder) for subshard in record["subshards"]],
        record["index_use"] and IndexUse(*record["index_use"]),
    )


def _record_of(subshard: Subshard) -> dict[str, Any]:
    tiles = [(*tile[:4], tile.file.name, tile.offset) for tile in subshard.tiles]
    duplicate_rows = subshard.duplicate_rows and subshard.duplicate_rows.name
    return {"statistics": vars(subshard.statistics), "tiles": tiles, "duplicate_rows": duplicate_rows}


def _subshard_of(record: dict[str, Any], folder: Path) -> Subshard:
    files = {name: folder / name for name in {tile[4] for tile in record["tiles"]}}
    tiles = [Tile._make((*extent, files[name], offset, 0)) for *extent, name, offset in record["tiles"]]
    statistics = SubshardStatistics(**record["statistics"])
    statistics.counts = Counter(statistics.counts)
    return Subshard(statistics, tiles, record["duplicate_rows"] and folder / record["duplicate_rows"])
