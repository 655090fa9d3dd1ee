"""A fit on its own: ingest, plan and fit in a scratch folder, of which only the model is kept."""

import tempfile
from pathlib import Path
from typing import Any

from sphscan.formats.file_versions import unchanged
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.neutral.fit import fit_model, read_neutral_features
from sphscan.pipeline.neutral.fit_record import read_fit_record
from sphscan.pipeline.reading.ingest import ingest_part
from sphscan.pipeline.reading.plan import plan_chunks
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.running.run import Run
from sphscan.threads import map_in_threads


def fit_alone(run: Run, out: Path, threads: int) -> dict[str, Any]:
    """Writes the model to `out`. Returns the fit's record, with the warnings of reading before its own."""
    settings = run.settings
    read_neutral_features(settings)  # A fault in them should not wait for the alignment to be read.
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sphscan-fit-", dir=out.parent.absolute()) as scratch:
        layout, at_once = Layout(Path(scratch)), min(threads, run.parts_at_once)

        def ingest(job: int) -> None:
            ingest_part(settings, layout, run.species, job, run.parts[job], threads // at_once)

        with unchanged(run.versions):
            list(map_in_threads(ingest, run.jobs("ingest"), at_once))
            plan_chunks(settings, layout, len(run.parts), settings.group_patterns)
            fit_model(settings, layout, layout.fitted_model, threads)
        layout.fitted_model.replace(out)
        record = read_fit_record(layout)
        return record | {"warnings": [*ChunkStore(layout).warnings, *record["warnings"]]}
