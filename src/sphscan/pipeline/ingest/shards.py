"""A shard: the tiles of one part of the input, and a record of what the part held."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sphscan.pipeline.ingest.column_builder import Tally
from sphscan.pipeline.ingest.parts import IndexUse
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.store.tiles import Tile
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

_RECORD = "shard.json"


@dataclass(frozen=True)
class Lane:
    """The blocks that one thread read in order: some files, or a stretch of one."""

    tally: Tally
    tiles: list[Tile]
    further_rows: Path | None  # What `FurtherRows.save` wrote.


@dataclass(frozen=True)
class Shard:
    species: Species
    reference: int | None  # Unknown only without lanes.
    lanes: list[Lane]
    index_use: IndexUse | None


def write_shard(folder: Path, shard: Shard) -> None:
    write_versioned_json(folder / _RECORD, vars(shard) | {"lanes": list(map(_lane_record, shard.lanes))})


def read_shard(folder: Path) -> Shard:
    record = read_versioned_json(folder / _RECORD)
    return Shard(
        Species(*record["species"]),
        record["reference"],
        [_lane_of(lane, folder) for lane in record["lanes"]],
        record["index_use"] and IndexUse(*record["index_use"]),
    )


def _lane_record(lane: Lane) -> dict[str, Any]:
    tiles = [(*tile[:4], tile.file.name, tile.offset) for tile in lane.tiles]
    further_rows = lane.further_rows and lane.further_rows.name
    return {"tally": vars(lane.tally), "tiles": tiles, "further_rows": further_rows}


def _lane_of(record: dict[str, Any], folder: Path) -> Lane:
    files = {name: folder / name for name in {tile[4] for tile in record["tiles"]}}
    tiles = [Tile._make((*extent, files[name], offset, 0)) for *extent, name, offset in record["tiles"]]
    tally = Tally(**record["tally"] | {"counts": Counter(record["tally"]["counts"])})
    return Lane(tally, tiles, record["further_rows"] and folder / record["further_rows"])
