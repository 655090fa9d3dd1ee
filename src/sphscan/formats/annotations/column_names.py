"""A table's header: which column has which role."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sphscan.formats.annotations.cells import UNIT, split_at

# Names are in lower case, without all but letters and digits, and without a last "bp". The first counts.
ONE_BASED_CHROMS = ("seqnames", "chromosomescaffoldname", "chromosomename", "chrname", "seqid")
_CHROMS = {"chrom", "chr", "chromosome", *ONE_BASED_CHROMS, "seqname", "genoname", "chromname", "chrid"}
_DOUBTFUL_CHROM = re.compile(r"tname|contig|scaffold|sequence|seq|space|.*chr(om(osome)?)?|chr(om)?[hm].*\d")
_NAMES_OF = {
    "name": (
        *("name", "repname", "qname", "id", "rsid", "snp", "snps", "refsnpid", "variantname", "variantid"),
        *("label", "peakid", "peak", "exonstableid", "ensemblexonid"),
    ),
    "strand": ("strand",),
    "width": ("width", "length", "size", "len"),
    "type": ("type", "feature", "featuretype", "repclass"),
    "phase": ("phase", "frame"),
    "transcript": (
        *("transcriptid", "transcriptstableid", "transcriptstableidversion", "ensembltranscriptid"),
        *("ensembltranscriptidversion", "txname", "txid", "transcript", "groupname"),
    ),
    "gene": (
        "geneid",
        "genestableid",
        "genestableidversion",
        "ensemblgeneid",
        "ensemblgeneidversion",
        "gene",
    ),
    "gene_name": ("genename", "name2", "externalgenename", "hgncsymbol", "genesymbol", "symbol"),
    "id": ("id",),
    "parent": ("parent",),
    "ref": ("ref",),
    "alt": ("alt",),
    "variant_end": ("end",),
    "info": ("info",),
    "sequence_type": ("seqtype", "sequencerole"),
    "coding_start": ("cdsstart", "thickstart"),
    "coding_end": ("cdsend", "thickend"),
    "n_exons": ("exoncount", "blockcount"),
    "exon_starts": ("exonstarts",),
    "exon_ends": ("exonends",),
    "block_sizes": ("blocksizes",),
    "block_starts": ("blockstarts", "chromstarts"),
    "frames": ("exonframes",),
}
_LOCATIONS = ("position", "location", "coordinates", "coords", "locus", "region", "range", "pos")
_MAY_BE_HEADER = re.compile("(?i)start|begin|from|pos|bp|loc|coord|r[ae][ng]")
_WORD = re.compile(r"cM|[A-Z]?[a-z]+|[A-Z]+")
_JOINED_UNIT = re.compile(rf"(start|begin|end|stop|pos|position)(in)?({UNIT})")
_NO_PLACE = {"length", "len", "size", "width", "span", "dist", "distance", "per", "rate", "window", "bin"}
_MAY_HAVE_UNIT = re.compile(f"(?i){UNIT}")
_BLANK_BEFORE_UNIT = re.compile(rf"(?i) +(?=[(\[]({UNIT})[)\]])")
_LONGEST_NAME = 100
IN_UNITS = "?"  # The key of every such column, so that none is taken for a position.
UCSC, BIOMART = "UCSC", "BioMart"


class Pair(NamedTuple):
    start: str
    end: str = ""  # Without it, a row is one base or one variant.
    source: str = ""  # Whose names they are, if that settles the first position.
    type: str = ""


_PAIRS = (
    *(Pair(f"{stem}start", f"{stem}end", UCSC) for stem in ("chrom", "geno", "tx", "t")),
    *(Pair(start, end) for start in ("start", "begin") for end in ("end", "stop")),
    Pair("from", "to"),
    *(Pair(f"{stem}start", f"{stem}end", BIOMART, "exon") for stem in ("exonregion", "exonchrom")),
    Pair("transcriptstart", "transcriptend", BIOMART, "transcript"),
    Pair("genestart", "geneend", BIOMART, "gene"),
    Pair("genomiccodingstart", "genomiccodingend", BIOMART, "CDS"),
    Pair("chromosomescaffoldpositionstart", "chromosomescaffoldpositionend", BIOMART),
)
_SINGLES = ("pos", "position", "bp", "chrpos", "basepairlocation")
# Beside other coordinates, these describe the feature, and are not its place.
_INNER = re.compile(r"thick|cds|block|rep|q|exonstarts|chromstarts|cdna|.*utr")


class Header(NamedTuple):
    text: str
    separator: str
    cells: list[str]
    keys: list[str]

    def place(self, names: Sequence[str]) -> int | None:
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    @property
    def chrom(self) -> int | None:
        """The first, since annotations are added on the right."""
        sure = (at for at, key in enumerate(self.keys) if key in _CHROMS)
        doubtful = (at for at, key in enumerate(self.keys) if _DOUBTFUL_CHROM.fullmatch(key))
        found = [at for at in (next(sure, None), next(doubtful, None)) if at is not None]
        return next(
            (at for at in sorted(found) if "start" in "".join(self.keys[at + 1 : at + 2])),
            next(iter(found), None),
        )

    def pairs(self, types: Collection[str] = ()) -> list[Pair]:
        """The names of coordinates, best first. `types` are the wanted ones, in lower case."""
        if (chrom := self.chrom) is None:
            return []
        is_biomarts = self.keys[chrom] in ONE_BASED_CHROMS
        known = [
            pair if is_biomarts or pair.source != BIOMART else Pair(*pair[:2], type=pair.type)
            for pair in _PAIRS
            if pair.start in self.keys and pair.end in self.keys
        ]
        others = [
            Pair(key, end, UCSC * (key in ("cdsstart", "exonstarts") and not is_biomarts))
            for key in dict.fromkeys(self.keys)
            for end in (key.replace("start", "end"), key.replace("start", "stop"))
            if end != key and end in self.keys and not any(pair.start == key for pair in known)
        ]
        found = [*known, *(pair for pair in others if not _INNER.match(pair.start))] or others
        beside = self.keys[chrom + 1 : chrom + 2]
        found.sort(
            key=lambda pair: (
                pair.type.lower() not in types,
                pair.source == BIOMART or [pair.start] != beside,
            )
        )
        return found or [Pair(key) for key in _SINGLES if key in self.keys]

    def places(self, pair: Pair | None) -> dict[str, int]:
        """Of each role. Without a pair, the table has a column of browser positions."""
        wanted = _NAMES_OF | (
            {"start": (pair.start,), "end": (pair.end,) * bool(pair.end)}
            if pair
            else {"location": _LOCATIONS}
        )
        places = {role: at for role, names in wanted.items() if (at := self.place(names)) is not None}
        if "type" not in places:
            places.pop("phase", None)  # BioMart's is not GFF's.
        return places | ({"chrom": self.chrom or 0} if pair else {})

    @property
    def is_gffs(self) -> bool:
        """PyRanges has GFF's first columns too, but counts from 0, and gives each attribute its own."""
        has_attributes = bool(re.match("attr|group|info", "".join(self.keys[8:9])))
        return self.keys[1] == "source" and (
            has_attributes or (not self.keys[8:] and self.keys[0] != "chromosome")
        )


def read_header(line: str) -> Header | None:
    """If the line names a chromosome's column and those of coordinates, or a column of browser positions."""
    for header in _readings(line) if _MAY_BE_HEADER.search(line) else ():
        is_divided = header.cells[1:] and header.separator != " "
        if header.pairs() or (is_divided and header.place(_LOCATIONS) is not None):
            return header
    return None


def header_with_unit(line: str) -> Header | None:
    """If the line names a chromosome's column, and positions only in kb, Mb or cM."""
    if not _MAY_HAVE_UNIT.search(line) or re.search(r"[\s,;]\d", line) or read_header(line):
        return None
    for header in _readings(line):
        keys = header.keys
        # Beside other positions, a column that is called KB has lengths.
        has_others = (header.chrom == 0 and IN_UNITS not in keys[:3]) or re.search(
            r"\b(bp|pos)\d", " ".join(keys)
        )
        if IN_UNITS in keys and header.chrom is not None and not has_others:
            return header
    return None


def _readings(line: str) -> Iterator[Header]:
    """With each separator in turn. Between blanks, `Start (Mb)` is still one name."""
    text = line.rstrip("\n").lstrip("# ")
    for separator in "\t,;| ":
        cells = split_at(_BLANK_BEFORE_UNIT.sub("", text) if separator == " " else text, separator)
        yield Header(line, separator, cells, list(map(_key, cells)))


def _key(cell: str) -> str:
    """R turns BioMart's "Gene start (bp)" into Gene.start..bp.; UCSC may write hg38.rmsk.bin for `bin`."""
    key = re.sub(r"^[a-z_]+\d\w*\.\w+\.| \(cmd=.*|[^a-z0-9]", "", cell[:_LONGEST_NAME].lower())
    return IN_UNITS if _has_unit(cell[:_LONGEST_NAME], key) else key.removesuffix("bp") or key


def _has_unit(cell: str, key: str) -> bool:
    words = [word.lower() for word in _WORD.findall(cell)]
    has_unit = any(map(_MAY_HAVE_UNIT.fullmatch, words)) or _JOINED_UNIT.fullmatch(key)
    return bool(has_unit) and _NO_PLACE.isdisjoint(word.removesuffix("s") for word in words)
