"""What the workflow's jobs said."""

from sphscan.pipeline.layout import Layout

ERROR_PREFIX = "sphscan: error: "
NOTE_PREFIX = "sphscan: note: "


def job_messages(layout: Layout) -> list[str]:
    """Those of the last run, each line once, and errors last."""
    lines = (
        line
        for log in sorted(layout.logs.glob("*.log"))
        for line in log.read_text(errors="replace").splitlines()
    )
    return sorted(dict.fromkeys(lines), key=lambda line: line.startswith(ERROR_PREFIX))
