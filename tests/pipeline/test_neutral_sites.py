"""Which columns a fit gets: fourfold sites against a translation, intervals, and the cap."""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from Bio.Seq import reverse_complement, translate

from sphscan.mapping.derivatives import pack_columns
from sphscan.pipeline.annotations import place_annotation
from sphscan.pipeline.ingest.parts import split_inputs
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.ingest.stage import ingest_part
from sphscan.pipeline.keys import chrom_of, make_key, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.fourfold import Fourfold
from sphscan.pipeline.model.sample import InFeatures, sample_sites
from sphscan.pipeline.plan.stage import plan_chunks
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore

SPECIES = ("other", "ref", "far")
SIZE, HOLE = 60_000, range(1500, 1600)


@pytest.fixture(scope="module")
def genome():
    """Letters by chromosome and species; nothing is aligned in HOLE."""
    rng = np.random.default_rng(0)
    letters = {}
    for chrom in ("chr1", "chr2"):
        rows = np.tile(rng.choice(list("ACGT"), SIZE), (3, 1))
        changed = rng.random(rows.shape) < [[0.2], [0], [0.4]]
        rows[changed] = rng.choice(list("ACGT-"), changed.sum())
        rows[1, rng.random(SIZE) < 0.01] = "N"
        rows[:, HOLE] = "N"
        letters[chrom] = dict(zip(SPECIES, map("".join, rows), strict=True))
    return letters


def make_store(genome, folder, chunk_size=10**6, chroms_by_file=(("chr1", "chr2"),)):
    paths = tuple(folder / f"{number}.maf" for number in range(len(chroms_by_file)))
    for path, chroms in zip(paths, chroms_by_file, strict=True):
        with path.open("w") as file:
            for chrom in chroms:
                for start, end in ((0, HOLE.start), (HOLE.stop, SIZE)):
                    file.write("a\n")
                    for name in ("ref", "other", "far"):
                        row = genome[chrom][name][start:end]
                        file.write(f"s {name}.{chrom} {start} {len(row.replace('-', ''))} + {SIZE} {row}\n")
    settings, layout = Settings(alignments=paths, chunk_size=chunk_size), Layout(folder)
    for number, path in enumerate(paths):
        ingest_part(settings, layout, Species(SPECIES), number, *split_inputs([path]))
    plan_chunks(settings, layout, len(paths), ("*",))
    return ChunkStore(layout)


@pytest.fixture(scope="module")
def store(genome, tmp_path_factory):
    return make_store(genome, tmp_path_factory.mktemp("store"))


def placed(store, **setting):
    return place_annotation(Settings(alignments=(), **setting), *setting, store.chromosomes)


def random_transcripts(rng, with_phases):
    """(chromosome, strand, first phase, exons as read), with isoforms, tiny exons and long introns."""
    transcripts = []
    for _ in range(25):
        steps = np.column_stack([rng.integers(1, 200, 6), rng.choice([1, 1, 2, 3, 31, 50, 90], 6)])
        steps[rng.integers(6), 0] += rng.choice([0, 30_000])
        exons = (rng.integers(6000) + steps.cumsum()).reshape(-1, 2).tolist()
        chrom, strand = rng.choice(["chr1", "chr2"]), rng.choice(["+", "-"])
        exons = exons[::-1] if strand == "-" else exons
        transcripts.append((chrom, strand, rng.integers(3) * with_phases, exons))
        if rng.random() < 0.4:
            transcripts.append((*transcripts[-1][:3], exons[:2] + exons[3:]))
    return transcripts


def write_annotation(path, transcripts, with_phases, rng):
    lines = ["chrUn\tx\tCDS\t1\t30\t.\t+\t0\tParent=elsewhere\n"]
    for number, (chrom, strand, phase, exons) in enumerate(transcripts):
        attributes = (
            f'gene_id "g"; transcript_id "t{number}";' if path.suffix == ".gtf" else f"Parent=t{number}"
        )
        for start, end in exons:
            shown = phase if with_phases else "."
            lines.append(f"{chrom}\tx\tCDS\t{start + 1}\t{end}\t.\t{strand}\t{shown}\t{attributes}\n")
            phase = (phase - (end - start)) % 3
    path.write_text("".join(rng.permutation(lines)))


def fourfold_by_translation(genome, transcripts):
    @cache
    def is_fourfold(prefix):
        return set(prefix) <= set("ACGT") and len({translate(prefix + base) for base in "ACGT"}) == 1

    hidden_at = defaultdict(set)
    for chrom, strand, phase, exons in transcripts:
        places = [place for start, end in exons for place in range(start, end)[:: int(strand + "1")]]
        for index, place in enumerate(places):
            hidden = hidden_at[chrom, place]
            for name in SPECIES:
                prefix = "".join(genome[chrom][name][at] for at in places[index - 2 : index])
                prefix = reverse_complement(prefix[::-1]) if strand == "-" else prefix
                if index < phase + 2 or (index - phase) % 3 != 2 or not is_fourfold(prefix):
                    hidden.add(name)
    columns = {
        (chrom, place): "".join(genome[chrom][name][place] if name not in hidden else "N" for name in SPECIES)
        for (chrom, place), hidden in hidden_at.items()
        if "ref" not in hidden and place not in HOLE
    }
    return {site: column.replace("-", "N") for site, column in columns.items()}


def selected(store, select, cuts):
    found = {}
    for low, high in pairwise(cuts):
        keys, codes = select(low, high)
        for key, column in zip(keys.tolist(), codes.T, strict=True):
            site = store.chrom_names[chrom_of(key)], position_of(key)
            assert site not in found and low <= key < high
            found[site] = "".join("ACGTN"[code] for code in column)
    return {site: column for site, column in found.items() if column != "NNN"}


CUTS = [
    [0, make_key(2, 0)],
    [make_key(chrom, at) for chrom in (0, 1) for at in (*range(0, 8000, 97), 31_000, 33_000, SIZE)],
]


@pytest.mark.parametrize("cuts", CUTS, ids=["whole", "pieces"])
@pytest.mark.parametrize(("suffix", "with_phases"), [(".gff3", True), (".gtf", True), (".gff3", False)])
def test_fourfold_sites_are_those_of_a_translation(genome, store, tmp_path, suffix, with_phases, cuts):
    rng = np.random.default_rng(len(suffix) + with_phases)
    transcripts, path = random_transcripts(rng, with_phases), tmp_path / f"genes{suffix}"
    write_annotation(path, transcripts, with_phases, rng)
    fourfold = Fourfold(store, placed(store, fourfold=path), path)
    expected = fourfold_by_translation(genome, transcripts)
    assert len(expected) > 200
    assert selected(store, fourfold, cuts) == {site: row for site, row in expected.items() if row != "NNN"}
    # Random sequence is not coding.
    assert "are stops" in fourfold.warnings()[0]


@pytest.mark.parametrize("kind", ["BED12", "genePred", "refGene"])
def test_fourfold_sites_of_one_line_transcripts_match_a_translation(genome, store, tmp_path, kind):
    """The transcripts share one name, as copies of a gene do in refGene. Each has untranslated ends."""
    transcripts, lines = random_transcripts(np.random.default_rng(7), kind == "refGene"), []
    for chrom, strand, phase, exons in transcripts:
        frames = (np.cumsum([-phase, *(end - start for start, end in exons[:-1])]) % 3)[:: int(strand + "1")]
        starts, ends = np.array(sorted(exons)).T
        coding, starts[0], ends[-1] = (starts[0], ends[-1]), starts[0] - 1, ends[-1] + 4
        span, count = (starts[0], ends[-1]), len(starts)
        cells = ["t", chrom[3:], strand, *span, *coding, count, starts, ends]
        if kind == "BED12":
            cells = [chrom, *span, "t", 0, strand, *coding, 0, count, ends - starts, starts - starts[0]]
        elif kind == "refGene":
            cells = [585, *cells, 0, "g", "cmpl", "cmpl", frames]
        lines.append("\t".join(",".join(map(str, np.ravel(cell))) for cell in cells) + "\n")
    (path := tmp_path / "genes").write_text("".join(lines))
    expected = {
        site: row for site, row in fourfold_by_translation(genome, transcripts).items() if row != "NNN"
    }
    assert len(expected) > 200
    assert selected(store, Fourfold(store, placed(store, fourfold=path), path), CUTS[0]) == expected


@pytest.mark.parametrize("cuts", CUTS, ids=["whole", "pieces"])
def test_overlapping_exons_of_one_frame_are_read_once(genome, store, tmp_path, cuts):
    rng, path = np.random.default_rng(0), tmp_path / "genes.gff3"
    transcripts = [
        (chrom, strand, 0, [(3 * start, 3 * (start + length))])
        for chrom, strand in (("chr1", "+"), ("chr2", "-"))
        for start, length in rng.integers(1, 300, (60, 2)).tolist()
    ]
    write_annotation(path, transcripts, True, rng)
    fourfold, expected = (
        Fourfold(store, placed(store, fourfold=path), path),
        fourfold_by_translation(genome, transcripts),
    )
    assert selected(store, fourfold, cuts) == {site: row for site, row in expected.items() if row != "NNN"}
    assert len(expected) > 400 and len(fourfold._codons(0, make_key(2, 0))[1]) <= 2 * 600


@pytest.mark.parametrize("cuts", CUTS, ids=["whole", "pieces"])
def test_overlapping_intervals_count_once(store, tmp_path, cuts):
    intervals = [("chr2", 90, 300), ("chr1", 1490, 1610), ("chr2", 0, 100), ("chr2", 95, 97), ("chr1", 7, 7)]
    path = tmp_path / "sites.bed"
    path.write_text(
        "".join(f"{chrom}\t{start}\t{end}\n" for chrom, start, end in [*intervals, ("chrUn", 0, 9)])
    )
    expected = {(chrom, at) for chrom, start, end in intervals for at in range(start, end) if at not in HOLE}
    assert selected(store, InFeatures(store, placed(store, sites=path)), cuts).keys() == expected


def test_the_sample_depends_on_the_seed_alone(genome, store, tmp_path):
    def sample(source, cap, seed=1, threads=1):
        packed, n_found = sample_sites(source, source.read, cap, seed, threads)
        assert len(packed) == min(cap, n_found)
        return Counter(packed.tolist())

    codes = store.read(0, make_key(2, 0))[1]
    assert sample(store, 10**6) == Counter(pack_columns(codes[:, codes.min(axis=0) < 4]).tolist())
    divided = make_store(genome, tmp_path, 7000, (("chr2",), ("chr1",)))
    assert len(divided.chunks) > 10
    assert sample(store, 500) == sample(divided, 500, threads=3) != sample(store, 500, seed=2)
