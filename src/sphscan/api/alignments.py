"""`read_hal`: a piece of a HAL file as an alignment for the library's functions."""

from sphscan.api.errors_and_warnings import file_errors_as_input_errors
from sphscan.api.keywords import File
from sphscan.errors import InputError
from sphscan.formats.alignments.hal.rows import read_rows
from sphscan.formats.alignments.recognition import is_hal
from sphscan.formats.io.urls import as_source
from sphscan.pipeline.regions import parse_region


def read_hal(path: File, reference: str, region: str | None = None) -> dict[str, str]:
    """Reads the columns of one genome's bases from a HAL file, which has no columns of its own.

    Args:
        path: The file, or its URL.
        reference: The genome, which may be an ancestor.
        region: One of its sequences, or a 0-based, half-open range such as `chr1:1000-2000`. By default all
            its sequences are joined, in the file's order.

    Returns:
        The aligned letters of each genome that is no ancestor, by name. There is an N where copies differ.

    Raises:
        InputError: If the file is damaged, lacks the genome or the region, or would take over 1 GB.

    Example:
        >>> rows = sphscan.read_hal("mammals.hal", "human", "chr1:100-130")
        >>> len(sphscan.moments(sphscan.read_model("model.mod"), rows))
        30
    """
    with file_errors_as_input_errors():
        if not is_hal(source := as_source(path)):
            raise InputError(
                "this is not a HAL file. The library's functions take other formats by path.", source
            )
        return read_rows(source, reference, None if region is None else parse_region(region))
