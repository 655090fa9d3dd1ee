"""The stage find_misaligned: finds one chunk's misaligned stretches, and lists them in masked/."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Integers
from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.clean.stretches import NO_STRETCHES, Stretches, stretch_writer, window_start
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import read_allowance
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.constants import CLEANING_CONTEXT, CLEANING_WINDOW_BITS
from sphscan.stats.misalignment import MisalignmentTest, fit_allowance
from sphscan.threads import map_in_threads, work_and_deliver

_WINDOW = 1 << CLEANING_WINDOW_BITS


class _Found(NamedTuple):
    stretches: Stretches
    n_letters: Integers  # Of each stretch.
    n_bases: int


def clean_chunk(settings: Settings, layout: Layout, number: int, threads: int, progress: Progress) -> None:
    sites, columns = sites_of_chunk(layout, number), ("chrom", "start", "end", "species")
    names = np.array(sites.model.tree.tip_names, object)
    with table_writer(layout.part(layout.masked, number), columns, sites.store.chrom_names) as table:

        def list_stretches(stretches: Stretches) -> None:
            lows, highs, tips = stretches
            places = {"chrom": chrom_of(lows), "start": position_of(lows), "end": position_of(highs)}
            table.write([places | {"species": names[tips]}])

        store_stretches(settings, layout, sites, number, threads, progress, list_stretches)


def store_stretches(
    settings: Settings,
    layout: Layout,
    sites: GroupSites,
    number: int,
    threads: int,
    progress: Progress,
    also: Callable[[Stretches], None] = lambda stretches: None,
) -> None:
    """Finds a chunk's stretches, and stores them for `Cleaning`. `also` gets each piece's, in order."""
    given = settings.null_file and read_allowance(settings.null_file, sites.models, sites.group)
    # Every job takes the same sample, which costs less than a stage of its own would.
    allowance = given or fit_allowance(sites.model, _sample(sites, threads), threads)
    test, names = MisalignmentTest(sites.model, allowance, sites.reference_tip), sites.model.tree.tip_names
    totals, bases_left = np.zeros((2, len(names)), np.int64), sites.store.chunks[number].n_bases

    def write(found: _Found) -> None:
        nonlocal bases_left
        stored.write_table(found.stretches.as_table())
        also(found.stretches)
        np.add.at(totals[0], found.stretches.tips, 1)
        np.add.at(totals[1], found.stretches.tips, found.n_letters)
        progress(done := min(found.n_bases, bases_left))
        bases_left -= done

    with stretch_writer(layout, number) as stored:
        pieces = pairwise(sites.store.chunks[number].pieces)
        work_and_deliver(lambda span: _clean_piece(sites, test, *span), write, pieces, threads)
    progress(bases_left)
    stretches, letters = (dict(zip(names, each, strict=True)) for each in totals.tolist())
    record = {"allowance": allowance._asdict(), "stretches": stretches, "letters": letters}
    write_versioned_json(layout.cleaned(number), record)


def _sample(sites: GroupSites, threads: int) -> list[Codes]:
    intervals = map_in_threads(sites.read, sites.store.interval_sample(sites.group)[1], threads)
    return [codes for _, codes in intervals if codes.size]


def _clean_piece(sites: GroupSites, test: MisalignmentTest, low: int, high: int) -> _Found:
    """Cleans the windows that start in a range of keys."""
    low, high = window_start(low + _WINDOW - 1), window_start(high + _WINDOW - 1)
    # Twice the context after the last window spares a copy with spare columns.
    keys, codes = sites.read_bases(low - CLEANING_CONTEXT, high + 2 * CLEANING_CONTEXT)
    starts = window_start(keys[slice(*keys.searchsorted([low, high]))])
    if not len(starts):
        return _Found(NO_STRETCHES, NO_STRETCHES.tips, 0)
    edges = np.array([-CLEANING_CONTEXT, 0, _WINDOW, _WINDOW + CLEANING_CONTEXT])
    found = test.stretches(codes, keys.searchsorted(starts[np.diff(starts, prepend=-1) > 0, None] + edges))
    tips, firsts, ends, n_letters = found[np.lexsort(found.T[:2])].T.copy()
    return _Found(Stretches(keys[firsts], keys[ends - 1] + 1, tips), n_letters, len(starts))
