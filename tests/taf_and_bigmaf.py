"""Plain writers of TAF and bigMaf for the blocks of tests/alignments.py, and a plain reader of TAF."""

import re
import struct
import zlib
from itertools import groupby

from tests.alignments import CHROM_SIZE, SPECIES, Row


def taf_text(blocks, run_lengths=False, repeat_every=4):
    """All places are given every so many blocks, and where the first row jumps back or elsewhere."""
    lines, live = [f"#taf version:1{' run_length_encode_bases:1' * run_lengths}"], []
    for number, block in enumerate(blocks):
        is_entry = not (number % repeat_every and live and _follows(live[0], block[0]))
        operations = _operations(live, block, is_entry)
        for column in zip(*(row.letters for row in block), strict=True):
            runs = (f"{letter} {len(list(run))} " for letter, run in groupby(column))
            lines.append("".join(runs if run_lengths else column) + operations)
            operations = ""
        live = block
    return "\n".join(lines) + "\n"


def _follows(before, row):
    return (*before[:2], before.strand) == (*row[:2], row.strand) and before.start + before.size <= row.start


def _operations(live, block, is_entry):
    names, kept, words = [row.species for row in block], [], [" ;"]
    for row in live:
        if row.species in names:
            names = names[names.index(row.species) + 1 :]
            kept.append(row)
        else:
            words.append(f"d {len(kept)}")
    for number, row in enumerate(block):
        place = f"{number} {row.species}.{row.chrom} {row.start} {row.strand} {CHROM_SIZE}"
        if not (before := kept and kept[0].species == row.species and kept.pop(0)):
            words.append(f"i {place}")
        elif is_entry or not _follows(before, row):
            words.append(f"s {place}")
        elif gap := row.start - before.start - before.size:
            words.append(f"G {number} {'N' * gap}" if gap < 9 else f"g {number} {gap}")
    return " ".join(words)


_OPERATION = re.compile(
    r"([is]) (\d{1,12}) (\S+) (\d{1,12}) ([-+]) (\d{1,12}) |(d) (\d{1,12}) ()|(g) (\d{1,12}) (\d{1,12}) "
    r"|(G) (\d{1,12}) (\S+) "
)


def plain_taf_blocks(data):
    """The format's description, followed word for word: a block for each column. None if it is malformed."""
    blocks, live = [], []
    for line in data.split(b"\n" if b"\n" in data else b"\r"):
        words = [word.decode(errors="backslashreplace") for word in line.split()]
        live = [] if words[:1] == ["#taf"] else live
        if not words or words[0].startswith("#"):
            continue
        parts = re.fullmatch(
            r"((?:(?:\\x..|[^\s;@]) \d{1,12} )+|\S+ )(?:; (.*?))?(?:(?<= )@.*)?", " ".join([*words, ""])
        )
        if not parts or (live := _operated(live, parts[2] or "")) is None:
            return None
        letters = re.sub(r"\\x..", "?", parts[1])
        if letters.count(" ") > 1:
            runs = [(letter, int(count)) for letter, count in re.findall(r"(\S) (\d+) ", letters)]
            letters = "".join(letter * min(count, 10**5) if count else "*" for letter, count in runs)
        if len(letters := letters.strip()) != len(live) or "*" in letters:
            return None
        blocks.append([_row(*each, letter) for each, letter in zip(live, letters, strict=True)])
        for each, letter in zip(live, letters, strict=True):
            each[1] += letter != "-"
    return blocks


def _operated(live, text):
    is_first = not live
    while text:
        if not (found := _OPERATION.match(text)):
            return None
        text, (kind, row, *rest) = text[found.end() :], [each for each in found.groups() if each is not None]
        row = int(row)
        if kind == "i" or (kind == "s" and is_first and row == len(live)):
            if row > len(live):
                return None
            live.insert(row, None)
        if row >= len(live):
            if kind == "s" or not is_first:
                return None
        elif kind in "is":
            live[row] = [rest[0], int(rest[1]), rest[2], int(rest[3])]
        elif kind == "d":
            del live[row]
        else:
            live[row][1] += int(rest[0]) if kind == "g" else len(re.sub(r"\\x..", "?", rest[0]))
    return live


def _row(name, start, strand, source_size, letter):
    species = max((tip for tip in SPECIES if f"{name}.".startswith(f"{tip}.")), key=len, default="")
    start += (strand == "-") * (CHROM_SIZE - source_size)
    return Row(species, name[len(species) + 1 :] or name, start, letter, strand)


def bigmaf(blocks, per_block=3, per_node=3, order="<", compress=True, table="bedMaf"):
    """The blocks must be sorted by their first rows. Small nodes make trees of several levels."""
    chroms = list(dict.fromkeys(block[0].chrom for block in blocks))
    sql = f'table {table}\n"" (string chrom; uint chromStart; uint chromEnd; lstring mafBlock;)\0'.encode()
    length, chroms_at = max(map(len, chroms)), 64 + len(sql)
    names = [
        (struct.pack(f"{length}s", name.encode()), struct.pack(f"{order}II", chroms.index(name), CHROM_SIZE))
        for name in sorted(chroms)
    ]
    chrom_tree = struct.pack(f"{order}IIIIQQ", 0x78CA8C91, per_node, length, 8, len(chroms), 0)
    chrom_tree += _tree(names, per_node, chroms_at + 32, order, lambda keys: keys[0])
    data_at = chroms_at + len(chrom_tree)

    data, extents = struct.pack(f"{order}Q", len(blocks)), []
    for chrom, of_chrom in groupby(blocks, lambda block: chroms.index(block[0].chrom)):
        of_chrom = list(of_chrom)
        for some in (of_chrom[at : at + per_block] for at in range(0, len(of_chrom), per_block)):
            records = b"".join(
                struct.pack(f"{order}III", chrom, block[0].start, block[0].start + block[0].size)
                + ";".join(["a score=0.0", *(row.line() for row in block), "\0"]).encode()
                for block in some
            )
            records = zlib.compress(records) if compress else records
            end = max(block[0].start + block[0].size for block in some)
            extent = struct.pack(f"{order}IIII", chrom, some[0][0].start, chrom, end)
            extents.append((extent, struct.pack(f"{order}QQ", data_at + len(data), len(records))))
            data += records

    def joined(keys):
        return keys[0][:8] + max((key[8:] for key in keys), key=lambda end: struct.unpack(f"{order}II", end))

    index_at = data_at + len(data)
    index = struct.pack(f"{order}IIQ", 0x2468ACE0, per_node, len(extents)) + joined(
        [key for key, _ in extents]
    )
    index += struct.pack(f"{order}QII", index_at, per_block, 0) + _tree(
        extents, per_node, index_at + 48, order, joined
    )
    magic = struct.pack(f"{order}I", 0x8789F2EB)
    header = struct.pack(
        f"{order}HHQQQHHQQIQ", 4, 0, chroms_at, data_at, index_at, 4, 3, 64, 0, compress << 20, 0
    )
    return magic + header + sql + chrom_tree + data + index + magic


def _tree(items, per_node, at, order, joined):
    """Items are pairs of a key and a value. Each node stands before its children."""
    if len(items) <= per_node:
        return struct.pack(f"{order}BxH", 1, len(items)) + b"".join(map(b"".join, items))
    step = -(-len(items) // per_node)
    groups = [items[first : first + step] for first in range(0, len(items), step)]
    node, below = struct.pack(f"{order}BxH", 0, len(groups)), b""
    at += 4 + len(groups) * (len(items[0][0]) + 8)
    for group in groups:
        node += joined([key for key, _ in group]) + struct.pack(f"{order}Q", at + len(below))
        below += _tree(group, per_node, at + len(below), order, joined)
    return node + below
