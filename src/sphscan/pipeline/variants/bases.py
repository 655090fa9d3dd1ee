"""The scores and the ancestral base at chosen bases, from the cleaned columns without the reference."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.adjusted.sites import adjusted_scorer
from sphscan.pipeline.adjusted.store import StoredBlocks
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.segments.search import Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.reading import read_keyed, signed_scores
from sphscan.stats.ancestors import AncestralBases, joining_node
from sphscan.stats.cpg import CONTEXT_REACH, CpG, find_contexts
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.phylop.gerp import GerpScorer, bounded_rejected_substitutions
from sphscan.threads import map_in_threads

SCORES = ("score", "probability", "rejected_substitutions")
# What is unknown is NaN, or MISSING for the base, or this for `n_species`.
NOT_COUNTED = -1
ANNOTATION = np.dtype(
    [
        ("n_species", "<i4"),
        ("ancestral", "u1"),
        *((name, "<f4") for name in ("ancestral_probability", *SCORES)),
    ]
)
_COLUMNS_AT_ONCE = 1 << 14


def unannotated(count: int) -> NDArray[np.void]:
    return np.full(count, np.array((NOT_COUNTED, MISSING, np.nan, np.nan, np.nan, np.nan), ANNOTATION))


def ancestor_node(sites: GroupSites) -> int | None:
    """Where the reference joins the other species. If the tree lacks it, one excluded clade may stand in."""
    store = sites.store
    focal = [store.reference] if sites.reference_tip >= 0 else store.excluded
    return joining_node(sites.model.tree, focal, {store.reference, *store.excluded})


class BaseAnnotator:
    """Annotates the bases of a chunk's model, from a `layout` whose results lack the reference."""

    def __init__(self, settings: Settings, layout: Layout, chunk: int) -> None:
        given = sites_of_chunk(layout, chunk)
        self._layout, self._sites = layout, Cleaning(settings, layout, given).sites
        search = Search(settings, layout, given)
        self._stored, self._gerp = StoredBlocks(layout, given.store, search.blocks), GerpScorer(given.model)
        self._scorer = adjusted_scorer(search) if search.blocks else None
        self._log_rate = self._scorer.null.drift.log_rate if self._scorer else 0
        self._ancestors = None
        if (node := ancestor_node(given)) is not None:
            fitted = (
                (search.nulls.segments.cpg, np.exp(self._log_rate), self._scorer.null.dispersion)
                if self._scorer
                else (CpG(),)
            )
            self._ancestors = AncestralBases(given.model, node, *fitted)

    def __call__(self, keys: Keys, threads: int) -> NDArray[np.void]:
        """An ANNOTATION for each of some distinct, ascending keys."""
        found = unannotated(len(keys))
        if len(keys):
            self._add_probabilities(keys, found["probability"])
            cuts = keys.searchsorted([high for _, high in self._sites.pieces])
            cuts = np.unique(np.concatenate([cuts, np.arange(0, len(keys), _COLUMNS_AT_ONCE), [len(keys)]]))
            shares = map(slice, cuts[:-1], cuts[1:])
            list(map_in_threads(lambda own: self._annotate(keys[own], found[own]), shares, threads))
        return found

    def _add_probabilities(self, keys: Keys, probabilities: NDArray[np.float32]) -> None:
        for chunk in self._stored.chunks_of(keys[0], keys[-1] + 1):
            table = self._layout.probabilities(chunk)
            for sites, columns in read_keyed(table, self._sites.store.chrom_names, ["probability"]):
                wanted, places = _shared(keys, sites)
                probabilities[wanted] = columns["probability"][places]

    def _annotate(self, keys: Keys, found: NDArray[np.void]) -> None:
        """Fills in the annotations of keys that lie within one piece."""
        near, codes = self._sites.read_bases(max(keys[0] - CONTEXT_REACH, 0), keys[-1] + 1 + CONTEXT_REACH)
        contexts, n_species = find_contexts(near, codes)
        aligned, columns = _shared(keys, near)
        found["n_species"][aligned] = n_species[columns]
        log_rates = self._add_adjusted_scores(keys, found["score"])
        if (is_site := n_species[columns] >= 2).any():
            of_gerp = self._gerp.of_sites(take_columns(codes, columns[is_site]))
            found["rejected_substitutions"][aligned[is_site]] = bounded_rejected_substitutions(of_gerp)
        if self._ancestors and (has_data := n_species[columns] > 0).any():
            rows, columns = aligned[has_data], columns[has_data]
            conserved = np.nan_to_num(found["probability"][rows])
            posterior = self._ancestors(
                take_columns(codes, columns), contexts[columns], log_rates[rows], conserved
            )
            found["ancestral"][rows] = posterior.argmax(axis=0)
            found["ancestral_probability"][rows] = posterior.max(axis=0)

    def _add_adjusted_scores(self, keys: Keys, scores: NDArray[np.float32]) -> Floats:
        """Also returns each key's local log rate, or the run's where it is no site."""
        log_rates = np.full(len(keys), float(self._log_rate))
        if self._scorer and (rated := self._stored.read(keys[0], keys[-1] + 1)):
            wanted, places = _shared(keys, rated.sites.keys)
            columns = self._scorer.of_sites(rated)
            scores[wanted] = signed_scores({name: values[places] for name, values in columns.items()})
            log_rates[wanted] = self._scorer.predict(rated, places, places + 1)[0]
        return log_rates


def _shared(wanted: Keys, known: Keys) -> tuple[Integers, Integers]:
    """The places, in each of two ascending arrays, of the keys that both have."""
    if not len(known):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    first, end = wanted.searchsorted([known[0], known[-1] + 1])
    places = known.searchsorted(wanted[first:end])
    rows = np.flatnonzero(known[places] == wanted[first:end])
    return first + rows, places[rows]
