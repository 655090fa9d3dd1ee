"""The entry points of ingest. They import Numba only when called, as the Snakefile imports this module."""

from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.ingest.parts import InputPart, split_inputs
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings


def parts_of_run(settings: Settings, species: Species) -> list[InputPart]:
    # A file that is tested as a feature must be read from its first base to its last.
    if not settings.has_regions or settings.no_index or settings.group_by == "file":
        return split_inputs(settings.alignments)
    from sphscan.pipeline.ingest.index_use import ExcerptChooser

    return split_inputs(settings.alignments, ExcerptChooser(settings, species).choose)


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
    from sphscan.pipeline.ingest.shard_writer import ShardWriter

    ShardWriter(settings, species, threads, progress, needs_places).write(layout.shard(number), part)
