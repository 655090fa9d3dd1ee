"""Numbers for chromosomes, in the order in which a stream names them, so that sorted keys ascend."""

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.block_reader import Batch
from sphscan.formats.printable import decode
from sphscan.formats.urls import Source
from sphscan.kernels.blocks import CHROM_AT, CHROM_HASH
from sphscan.pipeline.keys import POSITION_BITS

MAX_CHROMOSOMES = (1 << 63 - POSITION_BITS) - 1


class ChromosomeNumbers:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._number_of_name: dict[str, int] = {}
        self._number_of_hash: dict[int, int] = {}

    def add(self, name: str, path: Source) -> int:
        if name not in self._number_of_name:
            check_chromosome_count(len(self.names) + 1, path)
            self._number_of_name[name] = len(self.names)
            self.names.append(name)
        return self._number_of_name[name]

    def of_blocks(self, batch: Batch, path: Source) -> Integers:
        hashes = batch.blocks[:, CHROM_HASH]
        is_change = np.ones(len(hashes), dtype=bool)
        is_change[1:] = hashes[1:] != hashes[:-1]
        numbers = []
        for start, end, key in batch.blocks[is_change, CHROM_AT : CHROM_HASH + 1].tolist():
            if key not in self._number_of_hash:
                self._number_of_hash[key] = self.add(decode(bytes(batch.text[start:end])), path)
            numbers.append(self._number_of_hash[key])
        return np.array(numbers, dtype=np.int64)[is_change.cumsum() - 1]


def check_chromosome_count(count: int, path: Source | None = None) -> None:
    if count > MAX_CHROMOSOMES:
        raise InputError(
            f"the reference has more than {MAX_CHROMOSOMES:,} contigs, which is the limit.", path
        )
