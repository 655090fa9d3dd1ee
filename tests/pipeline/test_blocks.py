"""The ranks of sites and the search blocks, against plain computations on the decoded columns."""

import numpy as np
import pytest

from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_by_group
from sphscan.pipeline.segments import setup
from sphscan.pipeline.store import tiles
from sphscan.pipeline.store.ranks import Ranks
from sphscan.runner.run import load_run
from tests.results import EXAMPLE_MODEL, run, scan


@pytest.fixture(scope="module")
def searches(tmp_path_factory):
    """The sites of two models, with all species and without the primates, in tiles of a few hundred bases."""
    folder = tmp_path_factory.mktemp("blocks")
    run(
        "simulate", EXAMPLE_MODEL, "--out", folder / "a.maf", "--length", 15_000, "--chromosomes", 4, "--gaps"
    )
    options = [
        "--chromosome-model",
        f"chr2={EXAMPLE_MODEL}",
        "--subtree",
        "primates",
        "--method",
        "sph-original",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "TILE_CELLS", 1)
        scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *options, "--no-segments", "--tables-only")
    layout = Layout(folder / "out")
    groups, settings = sites_by_group(layout), load_run(layout).settings
    return [*groups, *(sites.without(*sites.models.branch_sets(sites.group, settings)) for sites in groups)]


def plain_keys(sites):
    keys, codes = sites.read_bases(sites.pieces[0][0], sites.pieces[-1][1])
    return keys[(codes != MISSING).sum(axis=0) >= 2]


def test_ranks_are_those_of_the_decoded_sites(searches):
    rng = np.random.default_rng(0)
    assert len({len(plain_keys(sites)) for sites in searches}) == 4
    for sites in searches:
        keys, ranks = plain_keys(sites), sites.ranks(2)
        assert ranks.total == len(keys) and ranks.keys_at(np.arange(len(keys))) == keys.tolist()
        asked = rng.choice(keys, 50) + rng.integers(-40, 40, 50)
        asked = asked[(asked >= keys[0]) & (asked <= keys[-1])]
        assert list(map(ranks.rank_of, asked.tolist())) == keys.searchsorted(asked).tolist()


def test_a_range_may_begin_and_end_inside_tiles(searches):
    store = searches[0].store
    keys, _ = store.read(0, tiles.NO_KEY)
    every = store.tiles_between(0, tiles.NO_KEY)
    assert len(every) > 20
    for first, end in [(0, 0), (3, 9), (100, 9000), (700, len(keys) - 1)]:
        ranks = Ranks(every, store.reader, int(keys[first]), int(keys[end]))
        assert ranks.keys_at(np.arange(ranks.total)) == keys[first:end].tolist()


@pytest.mark.parametrize("n_batches", [1, 7, 500])
@pytest.mark.parametrize(("size", "context"), [(700, 300), (300, 1000)])
def test_blocks_are_whole_bins_with_their_context_however_the_sites_arrive(
    searches, monkeypatch, n_batches, size, context
):
    monkeypatch.setattr(setup, "BLOCK_SITES", size)
    monkeypatch.setattr(setup, "CONTEXT_SITES", context)
    for sites in searches:
        keys, wanted, first = plain_keys(sites), [], 0
        while first < len(keys):
            end = int((keys // 128 <= keys[: first + size][-1] // 128).sum())
            wanted.append((keys[max(0, first - context) : end + context].tolist(), keys[first:end].tolist()))
            first = end
        batches = (setup.ClassifiedSites(*[each] * 5) for each in np.array_split(keys, n_batches))
        found = setup.in_blocks(batches, setup.cut_blocks(sites.ranks(1)))
        assert [(each.keys.tolist(), each.keys[own].tolist()) for each, own in found] == wanted
        assert len(wanted) > 3
