"""Groups features into transcripts or genes, as unions of their parts."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Integers, expand_ranges
from sphscan.errors import some_of
from sphscan.formats.annotations.features import Container, Features
from sphscan.formats.annotations.transcripts import GENE, OTHER, PART, TRANSCRIPT, level_of

# The limit on levels of parents, which also ends a cycle.
_MAX_DEPTH = 8


class Groups(NamedTuple):
    """Groups in order of first appearance. Feature `rows[i]` is a part of group `owners[i]`."""

    rows: Integers
    owners: Integers
    names: list[str]
    gene_names: list[str]
    types: list[str]  # The feature types of the parts.
    notes: list[str]


def group_features(features: Features, by: str, are_all_parts: bool) -> Groups:
    """Groups the features `by` "transcript" or "gene".

    A line that spans a whole transcript or gene counts only if that has no exon, CDS or UTR, and lines of
    other types only in a file without genes. With `are_all_parts`, every line counts.
    """
    level_by_type = {kind: level_of(kind) for kind in set(features.types)}
    # Outside GFF, the types may be gene biotypes, such as lncRNA and protein_coding.
    if are_all_parts or not (features.format == "GFF" or PART in level_by_type.values()):
        level_by_type = dict.fromkeys(level_by_type, PART)
    levels = np.fromiter(map(level_by_type.__getitem__, features.types), int)
    rows = np.flatnonzero(levels <= max(levels.min(), GENE if by == "gene" else TRANSCRIPT))
    starts = _run_starts(features, rows)
    # AUGUSTUS and gffread give the gene's identifier on only some of a transcript's lines.
    gene_of = {
        features.transcripts[row]: features.genes[row] for row in rows[starts].tolist() if features.genes[row]
    }
    number_of: dict[tuple[str, object, str], int] = {}
    gene_names, runs = [], []
    for first, end in pairwise([*starts, len(rows)]):
        row = int(rows[first])
        transcripts = features.transcripts[row]
        gene = features.genes[row] or (gene_of.get(transcripts, "") if transcripts else "")
        gene_name = features.gene_names[row]
        for transcript in _without_proteins(transcripts, features.containers) or (gene or gene_name,):
            genes = list(_genes(transcript, gene, gene_name, features.containers))
            for gene_id, symbol in genes if by == "gene" else genes[:1]:
                # Transcripts of one name are told apart by gene or line. A nameless part is its own group.
                apart = (
                    row if not transcript else "" if by == "gene" else (gene_id, features.loci[row].item())
                )
                key = features.chroms[row], apart, gene_id if by == "gene" else transcript
                if key not in number_of:
                    number_of[key] = len(number_of)
                    gene_names.append(symbol or gene_id)
                runs.append((first, end, number_of[key]))
    firsts, ends, owners = np.array(runs).T
    part_rows, part_owners = rows[expand_ranges(firsts, ends)], owners.repeat(ends - firsts)
    lowest = np.full(len(number_of), OTHER)
    np.minimum.at(lowest, part_owners, levels[part_rows])
    is_used = levels[part_rows] == lowest[part_owners]
    part_rows, names = part_rows[is_used], [name for *_, name in number_of]
    types = list(dict.fromkeys(np.fromiter(features.types, object)[part_rows]))
    notes = _notes(features, by, types, len(names))
    return Groups(part_rows, part_owners[is_used], names, gene_names, types, notes)


def _run_starts(features: Features, rows: Integers) -> list[int]:
    """The indices in `rows` where the transcript differs from the previous row's, or has no name."""
    is_start = ~np.fromiter(map(bool, features.transcripts), bool)[rows]
    is_start[0] = True
    for column in (features.chroms, features.loci, features.transcripts, features.genes):
        values = (column if isinstance(column, np.ndarray) else np.fromiter(column, object))[rows]
        is_start[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(is_start).tolist()


def _without_proteins(parents: tuple[str, ...], containers: Mapping[str, Container]) -> tuple[str, ...]:
    """The parents that are not proteins: TAIR lists a CDS's protein as its second parent."""
    if len(parents) < 2:
        return parents
    kept = [name for name in parents if name not in containers or level_of(containers[name].type) != OTHER]
    return tuple(kept) or parents


def _genes(
    identifier: str, gene: str, symbol: str, containers: Mapping[str, Container], depth: int = 0
) -> Iterator[tuple[str, str]]:
    """Yields the identifier and symbol of each gene of a transcript. Without any, it is its own gene."""
    line = containers.get(identifier)
    if line and level_of(line.type) == GENE:
        yield identifier, line.gene_name or symbol
    elif line and line.parents and depth < _MAX_DEPTH:
        for parent in line.parents if not depth else line.parents[:1]:
            yield from _genes(parent, "", line.gene_name or symbol, containers, depth + 1)
    else:
        symbol = (line and line.gene_name) or symbol
        # A parent that has no line of its own is a gene too.
        yield identifier if depth else (line and line.gene) or gene or symbol or identifier, symbol


def _notes(features: Features, by: str, used: list[str], n_groups: int) -> list[str]:
    unused = [kind for kind in dict.fromkeys(features.types) if kind not in used]
    notes = [
        f"gave {n_groups:,} {by}{'s' * (n_groups > 1)}, from parts"
        + (f" of type {some_of(used)}" if any(used) else " with one name")
        + (f"; lines of type {some_of(unused)} were not used." if unused else ".")
    ]
    if (
        by == "gene"
        and not any(features.genes + features.gene_names)
        and not any(each.parents for each in features.containers.values())
    ):
        notes.append("names no genes, so each name in it was taken for one.")
    return notes
