import numba
import numpy as np
import pytest

from sphscan.errors import InputError
from sphscan.kernels import byte_vectors
from sphscan.kernels.packing import CODES
from sphscan.pipeline.store.tiles import TileReader, TileWriter


def written(folder, *all_codes):
    with TileWriter(folder / "0", len(all_codes[0]), CODES) as writer:
        for number, codes in enumerate(all_codes):
            writer.cells[:-1, : codes.shape[1]] = codes
            writer.keys[: codes.shape[1]] = 10_000 * number + 2 * np.arange(codes.shape[1])
            writer.write(codes.shape[1])
    return writer.tiles


@pytest.mark.parametrize("width", [1, 63, 64, 1000])
def test_any_columns_come_back_whole_and_in_part(tmp_path, width):
    rng = np.random.default_rng(width)
    unlike_the_last = np.arange(9)[:, None].repeat(width, axis=1) % 2 * 3
    gapped = np.where(rng.random((9, width)) < rng.random((9, 1)), 4, rng.integers(4, size=(9, width)))
    all_codes = unlike_the_last, gapped, np.full((9, width), 4), np.zeros((9, width), int)
    tiles = written(tmp_path, *all_codes)
    keys, codes = TileReader(9).read(tiles)
    np.testing.assert_array_equal(codes, np.hstack(all_codes))
    for low, high in np.sort(rng.choice(keys, (20, 2))).tolist():
        np.testing.assert_array_equal(
            TileReader(9).read(tiles, low, high)[1], codes[:, (keys >= low) & (keys < high)]
        )


def test_a_damaged_tile_is_refused_before_a_kernel_sees_it(tmp_path):
    tiles = written(tmp_path, np.random.default_rng(1).integers(5, size=(5, 200)))
    whole = tiles[0].file.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in [*flipped, whole[:-1], whole[:10]]:
        tiles[0].file.write_bytes(damaged)
        with pytest.raises(InputError, match="makes it again"):
            TileReader(5).read_marked(tiles)


def test_bits_move_alike_with_the_processors_instructions_and_without():
    @numba.njit
    def moved(word, mask):
        return (
            (byte_vectors.extract(word, mask), byte_vectors.deposit(word, mask)),
            (byte_vectors._extract(word, mask), byte_vectors._deposit(word, mask)),
        )

    words = np.random.default_rng(2).integers(-(2**63), 2**63, (200, 2)).tolist()
    for word, mask in [*words, (-1, -1), (-1, 0), (-1, -(2**63))]:
        places = [place for place in range(64) if mask >> place & 1]
        together = sum((word >> place & 1) << rank for rank, place in enumerate(places))
        apart = sum((word >> rank & 1) << place for rank, place in enumerate(places))
        assert [[each % 2**64 for each in pair] for pair in moved(word, mask)] == [[together, apart]] * 2
