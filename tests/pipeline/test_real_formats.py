"""TAF and bigMaf from other programs give what their MAF gives: whole or by region, on disk or at a URL."""

import re

import numpy as np
import pytest

from sphscan.errors import InputError
from sphscan.formats.alignments.maf_template import read_blocks
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.io.urls import Url
from sphscan.pipeline.keys import chrom_of, position_of
from tests import results
from tests.alignments import ingest
from tests.server import serving
from tests.support import shared
from tests.workflow.tables import assert_same_tables

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

CHICKEN = "chicken77/alignment.maf.gz"
MAF_OF = {
    "taf/chicken77.taf.gz": CHICKEN,
    "taf/chicken77.rle.taf.gz": CHICKEN,
    "taf/chicken77.fixed.maf.gz": CHICKEN,
    "taf/cactus_duplicates.rle.taf.gz": "maf_dialects/cactus_duplicates.maf.gz",
    "taf/variants/dense.taf": "taf/variants/dense.maf",
    "taf/variants/dense.rle.taf.gz": "taf/variants/dense.maf",
    "bigmaf/ucsc_example_hg38.bb": "bigmaf/ucsc_example_hg38.derived.maf",
    **{
        f"bigmaf/{name}.bb": f"bigmaf/{name}.maf"
        for name in ("ucsc_mm9_chr10", "ucsc_test", "bundle_without_target")
    },
}


@pytest.fixture(scope="module")
def web():
    with serving(shared("data")) as server:
        yield server.url


def columns(folder, source, species, **options):
    store = ingest(folder, source, species=species, reference=species[0], threads=2, **options)
    return store, *store.read(0, 1 << 62)


@pytest.mark.parametrize("name", MAF_OF)
def test_the_columns_are_those_of_the_maf(name, web, tmp_path):
    maf = shared(f"data/{MAF_OF[name]}")
    species = read_alignment(
        shared(f"data/{name}") if "cactus" not in name else shared("data/taf/variants/dense.taf")
    ).names
    store, keys, codes = columns(tmp_path, maf, species)
    rng = np.random.default_rng(1)
    spans = [(key, key + rng.integers(1, 3000)) for key in rng.choice(keys, 3).tolist()]
    regions = tuple(
        f"{store.chrom_names[chrom_of(low)]}:{position_of(low)}-{position_of(high)}" for low, high in spans
    )
    inside = np.any([(low <= keys) & (keys < high) for low, high in spans], axis=0)
    places = np.column_stack([np.array(store.chrom_names)[chrom_of(keys)], position_of(keys)])
    for source in (shared(f"data/{name}"), Url(f"{web}/{name}")):
        whole, *found = columns(tmp_path, source, species)
        assert np.array_equal(found[0], keys) and np.array_equal(found[1], codes)
        assert all(whole.account[unit] == store.account[unit] for unit in ("bases", "rows", "blocks"))
        part, own_keys, own_codes = columns(tmp_path, source, species, regions=regions)
        own_places = np.column_stack([np.array(part.chrom_names)[chrom_of(own_keys)], position_of(own_keys)])
        assert np.array_equal(own_places, places[inside]) and np.array_equal(own_codes, codes[:, inside])
        assert part.account["indexed_files"]


def test_taffys_small_examples(tmp_path):
    paths = sorted(shared("data/taf/small").glob("*.taf"))
    assert len(paths) == 15
    for path in paths:
        (species, letters), wanted = read_alignment(path), read_alignment(path.with_suffix(".maf"))
        assert species == wanted.names and np.array_equal(letters, wanted.letters)
        one, other = (columns(tmp_path, each, species)[1:] for each in (path, path.with_suffix(".maf")))
        assert all(map(np.array_equal, one, other))


def test_a_region_at_a_url_gives_the_tables_of_the_maf(web, tmp_path):
    shared("data/taf/chicken77.rle.taf.gz")  # Through the server, its absence would be an error.
    options = "--positions", "chr25:221,001-225,000", "--tables-only"
    results.scan(shared("data/chicken77/neutral.mod"), shared(f"data/{CHICKEN}"), tmp_path / "maf", *options)
    results.scan(
        f"{web}/chicken77/neutral.mod", f"{web}/taf/chicken77.rle.taf.gz", tmp_path / "taf", *options
    )
    assert_same_tables(tmp_path / "maf", tmp_path / "taf")


def test_letters_that_taffy_has_masked_are_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"refmasked.taf:2: '\*' here stands for the letter of the first row"
    ):
        read_alignment(shared("data/taf/variants/dense.refmasked.taf"))

    def masked(block):
        top, *others = rows = re.findall(r"(?m)^(s.*\s)(\S+)$", block[0])
        letters = (
            "".join("*" if a == b else a for a, b in zip(row[1], top[1], strict=True)) for row in others
        )
        return "\n".join(["a", *(row[0] + each for row, each in zip(rows, [top[1], *letters], strict=True))])

    text = re.sub(r"(?m)^a(\ns.*)+", masked, shared("data/taf/variants/dense.maf").read_text())
    (tmp_path / "masked.maf").write_text(text)
    with pytest.raises(InputError, match=r"masked.maf:5: '\*' here stands for"):
        read_alignment(tmp_path / "masked.maf")
    with pytest.raises(InputError, match="taffy view -a"):
        list(read_blocks(tmp_path / "masked.maf"))
