"""The HDF5 file around a HAL alignment: its attributes, and the bytes of its arrays chunk by chunk."""

import ctypes
import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import h5py
import numpy as np

from sphscan.errors import InputError
from sphscan.formats.alignments.hal.filters import DAMAGE, DECODERS
from sphscan.formats.io.printable import decode
from sphscan.formats.io.stored_bytes import open_seekable, size_of
from sphscan.formats.io.urls import Source
from sphscan.kernels.hal_runs import CACHE_BYTES

MAX_CHUNK_BYTES = CACHE_BYTES // 4
# An array that is not stored in chunks is read in pieces of this size.
_PIECE_BYTES = 1 << 15
# No array has more rows, and so no chunk's key runs into those of the next array.
MAX_ROWS = 1 << 40
_ALLOW_UNUSED_BITS = 1
_REWRITE = "`halExtract` writes the file again with HAL's usual settings."


def damaged(cause: str, path: Source) -> InputError:
    return InputError(
        f"this HAL file is damaged or cut short: {cause}. Fetch it again, or check it with `halValidate`.",
        path,
    )


@contextmanager
def _as_damage(what: str, path: Source) -> Iterator[None]:
    """h5py reports what is wrong with a file by any of Python's own errors."""
    try:
        yield
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        if isinstance(error, InputError) or getattr(error, "errno", None):
            raise
        raise damaged(f"{what} cannot be read ({str(*error.args[:1])[:200]})", path) from None


def access_for_hal(file: Any) -> h5py.h5p.PropFAID:
    """The properties with which HDF5 uses an open Python file.

    HAL stores names under an integer type with unused bits, which HDF5 refuses from 1.14.4 on. h5py does not
    wrap the function that allows them, but its modules are linked to it.
    """
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, file)
    # A PyDLL keeps the interpreter's lock, but h5py releases that in some of its own calls.
    with h5py._objects.phil:
        if relax := getattr(ctypes.PyDLL(h5py.h5p.__file__), "H5Pset_relax_file_integrity_checks", None):
            relax(ctypes.c_int64(access.id), ctypes.c_uint64(_ALLOW_UNUSED_BITS))
    return access


class Container:
    """Threads may share it. HDF5 gets an open file and no name, so it takes no lock and opens nothing."""

    def __init__(self, path: Source, stack: ExitStack) -> None:
        self.path = path
        file: io.RawIOBase = stack.enter_context(open_seekable(path))
        access = access_for_hal(file)
        # Chunks are cached once they are decoded.
        access.set_cache(0, 1, 0, 1.0)
        with _as_damage(f"its {size_of(path):,} bytes", path):
            self._file = stack.enter_context(h5py.File(h5py.h5f.open(b"HAL", h5py.h5f.ACC_RDONLY, access)))

    def text(self, name: str) -> str | None:
        """The attribute of the root's group of the same name, or None if there is none."""
        with _as_damage(f"its {name}", self.path):
            if name not in self._file or name not in (attributes := self._file[name].attrs):
                return None
            stored = attributes.get_id(name)
            # HDF5 can crash as it converts a damaged type.
            if stored.shape or stored.get_type().get_class() != h5py.h5t.STRING:
                raise ValueError("it is not text")
            text = attributes[name]
        return decode(text if isinstance(text, bytes) else text.encode(errors="surrogateescape"))

    def array(self, group: str, name: str) -> "Array":
        label = f"{name} of {group[:80]!r}"
        with _as_damage(f"the {label}", self.path):
            if not self._file.id.links.exists(place := f"{group}/{name}".encode()):
                hint = "Is it a coarse copy for a browser, from `halLodExtract`, or an unfinished alignment?"
                raise InputError(f"this HAL file lacks the {label}. {hint}", self.path)
            return Array(h5py.h5d.open(self._file.id, place), label, self.path)


class Array:
    """Rows of `row_bytes` bytes each, whatever their type."""

    def __init__(self, dataset: h5py.h5d.DatasetID, label: str, path: Source) -> None:
        self._dataset, self.label, self._path = dataset, label, path
        (self.n_rows,), self.row_bytes = dataset.shape, dataset.get_type().get_size()
        storage = dataset.get_create_plist()
        self._is_chunked = storage.get_layout() == h5py.h5d.CHUNKED
        if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
            raise InputError(f"the {label} is stored in other files. {_REWRITE}", path)
        self.rows_per_chunk = (
            storage.get_chunk()[0] if self._is_chunked else -(-_PIECE_BYTES // self.row_bytes)
        )
        self.chunk_bytes = self.rows_per_chunk * self.row_bytes
        if self.n_rows > MAX_ROWS:
            raise damaged(f"the {label} claims {self.n_rows:,} rows", path)
        if self.chunk_bytes > MAX_CHUNK_BYTES:
            limit = f"sphscan reads up to {MAX_CHUNK_BYTES:,}"
            raise InputError(
                f"the {label} has chunks of {self.chunk_bytes:,} bytes; {limit}. {_REWRITE}", path
            )
        self._decoders = []
        for place in reversed(range(storage.get_nfilters())):
            number, *_, name = storage.get_filter(place)
            if number not in DECODERS:
                known = "sphscan reads deflate, lz4 and zstd"
                raise InputError(f"the {label} has the filter {number} ({decode(name)!r}); {known}.", path)
            self._decoders.append((1 << place, DECODERS[number]))
        # No codec makes data grow by more.
        self._max_stored = 2 * self.chunk_bytes + 1024

    def chunks(self, numbers: Iterable[int]) -> Iterator[bytes]:
        """Yields the bytes of chunks. The last chunk may have more rows than the array.

        All are read before any is decoded, since threads that take turns at h5py spend their time waiting.
        """
        with _as_damage(f"the {self.label}", self._path), h5py._objects.phil:
            stored = [(number, *self._stored(number * self.rows_per_chunk)) for number in numbers]
        for number, skipped, data in stored:
            try:
                for bit, decoder in self._decoders:
                    data = data if skipped & bit else decoder(data, self._max_stored)
                if self._is_chunked and len(data) != self.chunk_bytes:
                    raise ValueError(f"it has {len(data):,} bytes, not {self.chunk_bytes:,}")
            except DAMAGE as error:
                where = f"the chunk from row {number * self.rows_per_chunk:,} of the {self.label}"
                raise damaged(f"{where} cannot be decompressed ({error})", self._path) from None
            yield data

    def whole(self) -> bytes:
        n_chunks = -(-self.n_rows // self.rows_per_chunk)
        return b"".join(self.chunks(range(n_chunks)))[: self.n_rows * self.row_bytes]

    def _stored(self, first: int) -> tuple[int, bytes]:
        """The mask of the filters that a chunk has skipped, and its bytes in the file."""
        if not self._is_chunked:
            return 0, self._unchunked(first, min(self.rows_per_chunk, self.n_rows - first))
        # Without a buffer, h5py would allocate whatever size the file claims.
        skipped, data = self._dataset.read_direct_chunk((first,), out=np.empty(self._max_stored, np.uint8))
        return skipped, bytes(data)

    def _unchunked(self, first: int, count: int) -> bytes:
        stored_as, rows = self._dataset.get_type(), np.zeros(count * self.row_bytes, np.uint8)
        if stored_as.detect_class(h5py.h5t.VLEN) or not self._dataset.get_storage_size():
            raise ValueError("it holds no plain rows")
        space = self._dataset.get_space()
        space.select_hyperslab((first,), (count,))
        self._dataset.read(h5py.h5s.create_simple((count,)), space, rows, stored_as)
        return rows.tobytes()
