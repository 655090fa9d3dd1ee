"""How a call from Python reports trouble: by `InputError` and by `warnings`, never by printing."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sphscan.errors import InputError

_WRONG_PATH = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


@contextmanager
def file_errors_as_input_errors() -> Iterator[None]:
    """Turns a wrong path into an `InputError`. Other failures, such as a full disk, stay `OSError`s."""
    try:
        yield
    except _WRONG_PATH as error:
        raise InputError(f"{error.strerror}.", error.filename) from error


def warn_caller(sentences: Iterable[str]) -> None:
    """Issues warnings. The public function must call this itself, so that they name the user's line."""
    for sentence in sentences:
        warnings.warn(sentence, stacklevel=3)
