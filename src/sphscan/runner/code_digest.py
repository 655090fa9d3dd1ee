"""A digest of the installed code. Two commits can share a version number and give different results."""

import hashlib
from functools import cache
from pathlib import Path

from sphscan.pipeline.bundled import PACKAGE

_SOURCES = (".py", ".j2", ".css")


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(filter(_is_source, PACKAGE.rglob("*"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _is_source(path: Path) -> bool:
    """An editor's hidden files are not."""
    return path.suffix in _SOURCES and not path.name.startswith(".")
