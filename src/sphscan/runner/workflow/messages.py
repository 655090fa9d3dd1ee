"""What sphscan says within Snakemake's own output, and what its jobs said."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sphscan.errors import InputError, describe_os_error
from sphscan.pipeline.layout import Layout

ERROR_PREFIX = "sphscan: error: "
NOTE_PREFIX = "sphscan: note: "


def note(sentence: str) -> None:
    print(f"{NOTE_PREFIX}{sentence}", file=sys.stderr)


@contextmanager
def errors_as_one_line() -> Iterator[None]:
    """Snakemake would wrap any other exception in a traceback, or take it for a rule that does not apply."""
    try:
        yield
    except (InputError, OSError) as error:
        sys.exit(f"{ERROR_PREFIX}{describe_os_error(error) if isinstance(error, OSError) else error}")


def job_messages(layout: Layout) -> list[str]:
    """What the last run's jobs wrote to their logs: each line once, and errors last."""
    lines = (
        line
        for log in sorted(layout.logs.glob("*.log"))
        for line in log.read_text(errors="replace").splitlines()
    )
    return sorted(dict.fromkeys(lines), key=lambda line: line.startswith(ERROR_PREFIX))
