"""Names for the chromosomes and features that are named after their alignment files."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sphscan.formats.io.printable import decode, one_word
from sphscan.formats.io.urls import Source, Url

_COMPRESSION_SUFFIX = re.compile(r"\.(gz|bgzf?|bz2|xz|zstd?)$", re.IGNORECASE)


def names_after_files(paths: Sequence[Source]) -> dict[Source, str]:
    """Each file's name without its extensions, or enough of its path to make equal names distinct."""
    namesakes = defaultdict(list)
    for path in paths:
        namesakes[Path(_COMPRESSION_SUFFIX.sub("", path.name)).stem].append(path)
    names: dict[Source, str] = {}
    for stem, files in namesakes.items():
        places = {file: Path("/", file) if isinstance(file, Url) else file.absolute() for file in files}
        common = os.path.commonpath(list(places.values())) if files[1:] else None
        names |= {file: str(place.relative_to(common)) if common else stem for file, place in places.items()}
    return {path: one_word(decode(os.fsencode(name))) for path, name in names.items()}
