"""Notes and warnings that the command line prints on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


def tell(sentence: str) -> None:
    print(sentence, file=sys.stderr)


def terminal() -> TextIO | None:
    """The stream for a progress bar, or None if standard error is not a terminal."""
    return sys.stderr if sys.stderr.isatty() else None


@contextmanager
def printed_warnings() -> Iterator[list[str]]:
    """Prints each warning as one line when it comes, and keeps its text."""
    texts: list[str] = []

    def show(message: object, *_: object) -> None:
        texts.append(str(message))
        tell(f"sphscan: warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield texts
