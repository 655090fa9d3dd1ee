"""A reference implementation of TAF's writer and reader, for the blocks of tests/alignments.py."""

import re
from itertools import groupby

from tests.alignments import CHROM_SIZE, Row, species_and_chrom


def taf_text(blocks, run_lengths=False, repeat_every=4):
    """TAF text with all coordinates every `repeat_every` blocks, and wherever the first row jumps."""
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
    """Parses TAF as its specification says, into one block per column. None if it is malformed."""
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
    start += (strand == "-") * (CHROM_SIZE - source_size)
    return Row(*species_and_chrom(name), start, letter, strand)
