"""One alignment, in every form that must give the same result: a name, the files' contents, and settings."""

import bz2
import gzip
import lzma
import random
import re
import textwrap

import zstandard

from tests.alignments import Row, bgzf, joined_rows, maf_text, random_blocks
from tests.bigmaf import bigmaf
from tests.taf import taf_text


def _shuffled(items):
    return random.Random(1).sample(items, len(items))


def maf_rewritings(blocks):
    text = maf_text(blocks)
    data, half = text.encode(), len(blocks) // 2

    def each_block(change):
        return [maf_text([change(block) for block in blocks])]

    def after_rows(line):
        return [re.sub(r"(?m)^s (\S+) .*", rf"\g<0>\n{line}", text)]

    def copy_of(row, species):
        return row._replace(species=species, chrom="other")

    unanchored = [[Row("mouse", "chr1", 0, "ACGT"), Row("chimp", "chr1", 0, "ACGT")]]
    late = [[block[0], block[0]._replace(species="mouse")] for block in blocks[::3]]
    files = {
        "tabs": [text.replace(" ", "\t")],
        "padded and indented": [text.replace(" ", " " * 37).replace("\n", "  \n ")],
        "CRLF and a byte-order mark": ["\ufeff" + text.replace("\n", "\r\n")],
        "carriage returns alone": [text.replace("\n", "\r")],
        "UTF-16": [text.encode("utf-16")],
        "no header": [text.partition("\n")[2]],
        "no blank lines, no last line end": [text.replace("\n\n", "\n").rstrip()],
        "track and comment lines": ["track name=x\n# by hand\n" + text.replace("\ns", "\n# a note\ns")],
        "i, e, q and p lines": after_rows(r"i \1 N 0 C 0\nq \1 99F9\ne cow.chr1 0 5 + 9 I\np ~~~"),
        "joined with cat": [maf_text(blocks[:half]) + "##eof maf\n\ufeff" + maf_text(blocks[half:])],
        "lower case": each_block(lambda block: [row._replace(letters=row.letters.lower()) for row in block]),
        "RNA": each_block(
            lambda block: [row._replace(letters=row.letters.replace("T", "U")) for row in block]
        ),
        "other signs for missing data": [re.sub(r"(?m)^(s [^h].* )(.*)", _other_missing_signs, text)],
        "wrong sizes": [re.sub(r"(?m)^(s \S+ \d+) \d+", r"\1 999", text)],
        "ancestors, also first": each_block(lambda b: [copy_of(b[0], "Anc0"), *b, copy_of(b[0], "mr")]),
        "identical duplicates": each_block(lambda block: [*block, *(copy_of(r, r.species) for r in block)]),
        "minus strand": each_block(lambda block: [row.flipped() for row in block]),
        "reference last": [maf_text([blocks[0], *(block[::-1] for block in blocks[1:])])],
        "blocks without the reference": [maf_text(blocks[:half] + unanchored + blocks[half:])],
        "shuffled": [maf_text(_shuffled(blocks))],
        "overlaps": [maf_text(blocks + late)],
        "interleaved files": [maf_text(blocks[1::2]), gzip.compress(maf_text(blocks[::2]).encode())],
        "overlapping files": [text, maf_text([block[::-1] for block in late])],
        "gzip": [gzip.compress(data)],
        "gzip in members": [gzip.compress(data[:999]) + gzip.compress(data[999:])],
        "BGZF": [bgzf(data)],
        "bzip2": [bz2.compress(data)],
        "xz": [lzma.compress(data)],
        "zstd in frames": [zstandard.compress(data[:999]) + zstandard.compress(data[999:])],
    }
    taf, flipped = taf_text(blocks), [[row.flipped() for row in block] for block in blocks]
    files |= {
        "TAF": [taf],
        "TAF with run lengths": [bgzf(taf_text(blocks, run_lengths=True).encode())],
        "TAF that never repeats its coordinates": [taf_text(blocks, repeat_every=10**6)],
        "TAF with tags, comments, tabs and CRLF": [
            "\ufeff"
            + re.sub(r"(?m)^[^#].*", "\\g<0> @ a:b;c\n\n# ; d 0", taf)
            .replace(" ", " \t")
            .replace("\n", "\r\n")
        ],
        "TAF in UTF-16, no last line end": [taf.rstrip().encode("utf-16")],
        "TAF joined with cat": [
            gzip.compress((taf_text(blocks[:half]) + taf_text(blocks[half:], True)).encode())
        ],
        "TAF, shuffled, on the minus strand": [taf_text(_shuffled(flipped))],
        "bigMaf": [bigmaf(blocks)],
        "bigMaf, big-endian and not compressed": [bigmaf(blocks, order=">", compress=False)],
        "bigMaf in gzip": [gzip.compress(bigmaf(blocks, per_block=99))],
    }
    renamed = [text.replace("human.", "hg38.p14.").replace("mouse.", "mm10.")]
    return {name: (contents, {}) for name, contents in files.items()} | {
        "renamed": (renamed, {"rename": {"hg38.p14": "human", "mm10": "mouse"}}),
        "reference never first": (each_block(lambda block: block[::-1]), {"reference": "human"}),
    }


def _other_missing_signs(row):
    return row[1] + "".join(".*?NRY"[at % 6] if sign == "-" else sign for at, sign in enumerate(row[2]))


def contiguous_blocks():
    """Blocks that a format without coordinates can hold: chr1 from position 7, without holes."""
    return random_blocks(seed=5, n_blocks=20, chroms=["chr1"], holes=False)


def sequence_rewritings(blocks):
    """The contents of a file named chr1 in each format. Formats without an offset start with seven N."""
    exact = joined_rows(blocks)
    end = blocks[-1][0].start + blocks[-1][0].size
    rows = {name: "N" * 7 + letters for name, letters in exact.items()}
    width = len(rows["human"])
    reverse = {name: Row(name, "", 0, letters).flipped().letters for name, letters in exact.items()}
    short = dict(
        zip(["human", "chimp", "mouse", "L.sativa", "GCA_000015", "GCA 1"], rows.values(), strict=True)
    )
    dotted = {
        name: "".join(
            "." if a.upper() == b.upper() != "-" else a for a, b in zip(text, rows["human"], strict=True)
        )
        for name, text in rows.items()
    } | {"human": rows["human"]}
    lengthen = {"rename": {"GCA_000015": "GCA_000001405.15", "GCA_1": "GCA_000001405"}}

    def fasta(rows, place="", wrap=60):
        return "".join(
            f">{name}{place} a note\n" + "\n".join(re.findall(f".{{1,{wrap}}}", letters)) + "\n"
            for name, letters in rows.items()
        )

    def interleaved(rows, label, label_again=False):
        pages = (
            "".join(
                f"{label(name) * (label_again or not at)}{text[at : at + 50]}\n"
                for name, text in rows.items()
            )
            for at in range(0, width, 50)
        )
        return "\n".join(pages)

    def sequential(rows, label):
        return "".join(
            label(name) + textwrap.fill(text, 50, break_on_hyphens=False) + "\n"
            for name, text in rows.items()
        )

    sizes = f" {len(rows)} {width}\n"
    nexus = (
        f"#NEXUS\n[a note]\nbegin data;\ndimensions ntax={len(rows)} nchar={width};\n"
        "format datatype=dna missing=? gap=- interleave=yes;\nmatrix\n"
        + interleaved(rows, "'{}' ".format, label_again=True)
        + ";\nend;\nbegin mrbayes;\nlset nst=6;\nend;\n"
    )
    files = {
        "FASTA": fasta(rows),
        "FASTA as PHAST writes it": fasta(rows).replace(">", "> "),
        "FASTA from Windows": "\ufeff; a note\n" + fasta(rows, wrap=10**6).replace("\n", "\r\n\r\n"),
        "FASTA with a range from 0": fasta(exact, f".chr1(+):7-{end}"),
        "FASTA with a range from 1": gzip.compress(fasta(exact, f".chr1:8-{end}").encode()),
        "FASTA from Galaxy": fasta(exact, f".chr1(+):7-{end}|block_0"),
        "FASTA with commas in its range": fasta(exact, f".chr1:0,007-{end:,}"),
        "FASTA with dots for matches": fasta(dotted),
        "FASTA with dots for missing data": fasta(
            {name: text.replace("N", ".") for name, text in rows.items()}
        ),
        "PHYLIP with dots for matches": sizes + sequential(dotted, "{}\n".format),
        "FASTA of the minus strand": fasta(reverse, f".chr1(-):7-{end}"),
        "PHYLIP, interleaved": sizes + interleaved(rows, "{}  ".format),
        "PHYLIP, sequential": sizes + sequential(rows, "{}\n".format),
        "NEXUS": nexus,
        "NEXUS with sets of bases": f"#NEXUS\nbegin data;\ndimensions ntax={len(rows)} nchar={width};\n"
        + "format datatype=dna missing=? gap=-;\nmatrix\n"
        + "".join(f"'{name}' {text.replace('N', '{AG}')}\n" for name, text in rows.items())
        + ";\nend;\n",
        "SS": _sufficient_statistics(exact),
    }
    return {name: (content, {}) for name, content in files.items()} | {
        "strict PHYLIP, interleaved": (sizes + interleaved(short, "{:10}".format), lengthen),
        "strict PHYLIP, sequential": (sizes + sequential(short, "{:10}".format), lengthen),
    }


def _sufficient_statistics(rows):
    columns = ["".join(column) for column in zip(*rows.values(), strict=True)]
    number_of = {column: number for number, column in enumerate(dict.fromkeys(columns))}
    header = (
        f"NSEQS = {len(rows)}\nLENGTH = {len(columns)}\nTUPLE_SIZE = 1\nNTUPLES = {len(number_of)}\n"
        f"NAMES = {','.join(rows)}\nALPHABET = ACGT\nIDX_OFFSET = 7\nNCATS = -1\n\n"
    )
    tuples = "".join(f"{number}\t{column}\t{columns.count(column)}\n" for column, number in number_of.items())
    return header + tuples + "\nTUPLE_IDX_ORDER:\n" + "".join(f"{number_of[column]}\n" for column in columns)
