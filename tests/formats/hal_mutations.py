"""`python -m tests.formats.hal_mutations FOLDER COUNT` reads HAL files with seeded damage to their arrays.

For each kind of damage it prints how many files were read and how many refused. Any other outcome ends it: an
error that is no `InputError`, a file that takes a minute, or one that takes more memory than a sound one may.
"""

import faulthandler
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.alignments.hal.columns import ColumnReader
from sphscan.formats.alignments.hal.file import open_hal
from sphscan.formats.newick import parse_newick
from sphscan.kernels.blocks import POLICIES
from tests import hal_writer
from tests.hal_genomes import Evolution, evolve

TREE = parse_newick("((a:0.02,b:0.05)ab:0.02,(c:0.1,d:0.1)cd:0.1)top;")
GENOMES = list(evolve(TREE, 600, 1, Evolution(n_sequences=3, piece_segments=4, inverted=0.3, duplicated=0.3)))
SOUND_CODECS = dict(hal_writer.CODECS)
EXTREMES = [-1, -2, 0, 1, 2**31, 2**32, 2**40, 2**48, 2**48 + 1, 2**62, 2**63 - 1, -(2**63)]
MAX_SECONDS, MAX_BYTES = 60, 200 << 20


def change_numbers(rows, rng):
    fields = rows.view(np.uint8).reshape(len(rows), -1)
    # The children's links have nine bytes each.
    offsets = [at for at in (0, 8, 16, 24, 33) if at + 8 <= rows.itemsize]
    for _ in range(rng.integers(1, 4) if offsets else 0):
        at = rng.choice(offsets)
        number = fields[rng.integers(len(rows)), at : at + 8].view("<i8")
        choices = rng.choice(EXTREMES), rng.integers(len(rows) + 2), number[0] ^ 1 << rng.integers(63)
        number[0] = choices[rng.integers(len(choices))]
    return rows


def change_bytes(rows, rng):
    data = rows.view(np.uint8)
    start = rng.integers(len(data))
    some = data[start : start + rng.choice([1, 1, 8, 100])]
    some[:] = rng.integers(256, size=len(some)) * rng.integers(2)
    return rows


def change_rows(rows, rng):
    start, end = np.sort(rng.integers(len(rows) + 1, size=2))
    choices = (
        rows[:end],
        np.concatenate([rows[:end], rows[start:]]),
        np.roll(rows, start),
        rng.permutation(rows),
    )
    return choices[rng.integers(len(choices))]


def damaging_chunks(filters, rng):
    """The filters, the last of which now damages one of its first 400 chunks."""
    if not filters:
        return filters
    *others, (number, compress) = filters
    n_left = iter(range(rng.integers(400), -(10**6), -1))

    def damaged(data):
        stored = np.frombuffer(bytearray(compress(data)), np.uint8)
        if not next(n_left):
            stored = change_bytes(stored[: rng.choice([len(stored), 1 + rng.integers(len(stored))])], rng)
        return stored.tobytes()

    return [*others, (number, damaged)]


def write_damaged(path, change, rng):
    codec, victim = rng.choice(list(SOUND_CODECS)), rng.choice(TREE.names)
    hal_writer.CODECS[codec] = SOUND_CODECS[codec] if change else damaging_chunks(SOUND_CODECS[codec], rng)

    def edit(genome, arrays):
        if change and genome == victim:
            name = rng.choice([name for name, rows in arrays.items() if len(rows) > 1])
            arrays[name] = change(arrays[name], rng)

    hal_writer.write_hal(path, TREE, GENOMES, rng.choice(["old", "new"]), codec, 16, edit=edit)


def read(path, rng):
    reference = int(rng.integers(TREE.n_nodes))
    with open_hal(path) as file:
        leaves, starts = set(TREE.tips.tolist()) - {reference}, file.sequences(reference).starts
        reader = ColumnReader(file, reference, sorted(leaves), rng.choice(POLICIES))
        for columns in reader.read(np.array([[0, starts[-1]]])):
            assert set(columns.letters.tobytes()) <= set(b"ACGTNacgtn-\n")


def main(folder, count):
    path = folder / "damaged.hal"
    read(hal_writer.write_hal(path, TREE, GENOMES), np.random.default_rng(0))  # Kernels compile.
    for change in (change_numbers, change_bytes, change_rows, None):
        outcomes = Counter()
        for seed in range(count):
            write_damaged(path, change, rng := np.random.default_rng(seed))
            faulthandler.dump_traceback_later(MAX_SECONDS, exit=True)
            tracemalloc.start()
            try:
                read(path, rng)
                outcomes["read"] += 1
            except InputError as error:
                assert str(error).startswith(f"{path}: ") and "\n" not in str(error), error
                outcomes["refused"] += 1
            assert tracemalloc.get_traced_memory()[1] < MAX_BYTES, (change, seed)
            tracemalloc.stop()
        print(change.__name__ if change else "change_chunks", outcomes["read"], outcomes["refused"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
