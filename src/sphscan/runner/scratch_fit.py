"""A fit without a scan: the stages up to `fit` in a scratch folder, of which only the model is kept."""

import tempfile
from pathlib import Path
from typing import Any, TextIO

from sphscan.formats.io.outputs import check_outputs
from sphscan.pipeline.model.models import read_fit_record
from sphscan.pipeline.settings import FIT_KEYS, Config
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.runner import stages
from sphscan.runner.checks import check_run
from sphscan.runner.in_process import run_in_scratch
from sphscan.runner.run import input_files
from sphscan.threads import available_threads

# The settings that a fit takes beside the tree and the alignments.
FIT_OPTIONS = (
    *(key for key in FIT_KEYS if key != "tree"),
    *(
        "reference",
        "duplicates",
        "rename",
        "exclude",
        "keep",
        "regions",
        "positions",
        "mask",
        "mask_lowercase",
    ),
    *("chromosome_aliases", "tables_from", "no_index", "seed", "threads"),
)


def fit_in_scratch(config: Config, out: Path, bar: TextIO | None) -> dict[str, Any]:
    """Writes the model to `out`. Returns the fit's record, with the remarks on reading before its own."""
    run, _ = check_run(config, allow_streams=True)
    check_outputs([out], [path for _, path in input_files(config.settings)])
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sphscan-fit-", dir=out.parent.absolute()) as scratch:
        layout = run_in_scratch(run, stages.fit, Path(scratch), config.threads or available_threads(), bar)
        layout.fitted_model.replace(out)
        record = read_fit_record(layout)
        store = ChunkStore(layout)
        return record | {
            "notes": [*store.notes, *record["notes"]],
            "warnings": [*store.warnings, *record["warnings"]],
        }
