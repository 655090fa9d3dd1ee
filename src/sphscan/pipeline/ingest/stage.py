"""The ingest stage."""

from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.ingest.parts import InputPart
from sphscan.pipeline.ingest.shard_writer import ShardWriter
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings


def ingest_part(
    settings: Settings,
    layout: Layout,
    species: Species,
    number: int,
    part: InputPart,
    threads: int = 1,
    progress: Progress | None = None,
    needs_places: bool = True,
) -> None:
    """Writes `layout.shard(number)`. Any thread may call `progress` with the bytes that it has read."""
    ShardWriter(settings, species, threads, progress, needs_places).write(layout.shard(number), part)
