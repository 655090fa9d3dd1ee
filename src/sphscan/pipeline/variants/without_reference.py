"""The stages that clean, fit and search once more with the reference masked, for the scores of variants.

The reference is one individual of the population, so its own derived alleles would lower their sites'
scores. These stages do not depend on the VCF, and have nothing to do if the scan excludes the reference.
"""

from functools import partial

from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.adjusted.sites import adjusted_scorer, store_block
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.clean.stage import store_stretches
from sphscan.pipeline.layout import Layout, WithoutReference
from sphscan.pipeline.model.null_file import Record, adjusted_null_record, given_genome_null
from sphscan.pipeline.model.sites import GroupSites, sites_by_group, sites_of_chunk
from sphscan.pipeline.null import fit_genome_null
from sphscan.pipeline.segments.search import Search
from sphscan.pipeline.segments.setup import setup_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json


def layout_without_reference(layout: Layout, store: ChunkStore) -> Layout:
    """Where the adjusted results that lack the reference are."""
    return WithoutReference(layout.root) if _has_reference(store) else layout


def _has_reference(store: ChunkStore) -> bool:
    return store.reference not in store.excluded


def clean_again(
    settings: Settings, layout: WithoutReference, number: int, threads: int, progress: Progress
) -> None:
    sites = sites_of_chunk(layout, number)
    layout.cleaned(number).parent.mkdir(parents=True, exist_ok=True)
    if _has_reference(sites.store):
        store_stretches(settings, layout, sites, number, threads, progress)


def fit_null_again(settings: Settings, layout: WithoutReference, threads: int) -> None:
    def set_up(given: GroupSites) -> Record:
        sites = Cleaning(settings, layout, given).sites
        found = given_genome_null(settings, sites.models, sites.group)
        found = found or fit_genome_null(settings, sites, threads)
        adjusted = found and found.adjusted and adjusted_null_record(found.adjusted)
        return setup_record(sites, found and found.segments, threads) | {"adjusted": adjusted}

    setups = [set_up(each) for each in sites_by_group(layout) if _has_reference(each.store)]
    write_versioned_json(layout.search_setup(ALL_BRANCHES), {"groups": setups})


def search_again(
    settings: Settings, layout: WithoutReference, number: int, threads: int, progress: Progress
) -> None:
    sites = sites_of_chunk(layout, number)
    search = Search(settings, layout, sites) if _has_reference(sites.store) else None
    with atomic_folder(layout.site_classes(number)) as folder:
        if not (search and search.blocks_of(number)):
            return
        work = partial(store_block, adjusted_scorer(search), folder)
        path = folder / layout.probabilities(number).name
        with table_writer(path, ("chrom", "start", "probability"), sites.store.chrom_names) as table:
            for _, rows in filter(None, search.searched_blocks(number, threads, work)):
                table.write([rows])
                progress(len(rows["start"]))
