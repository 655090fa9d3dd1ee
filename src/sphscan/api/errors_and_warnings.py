"""How a call from Python reports trouble: by `InputError` and by `warnings`, never by printing."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sphscan.errors import InputError


@contextmanager
def file_errors_as_input_errors() -> Iterator[None]:
    """A wrong path is the caller's input. A full disk, say, stays an `OSError`."""
    try:
        yield
    except (
        FileExistsError,
        FileNotFoundError,
        IsADirectoryError,
        NotADirectoryError,
        PermissionError,
    ) as error:
        raise InputError(f"{error.strerror}.", error.filename) from error


def warn_caller(sentences: Iterable[str]) -> None:
    """To be called by a public function itself, so that a warning names the user's line."""
    for sentence in sentences:
        warnings.warn(sentence, stacklevel=3)
