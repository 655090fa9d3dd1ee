"""The fit stage: a neutral model from a topology and the ingested alignment."""

from collections import Counter

import numpy as np

from sphscan.arrays import Codes
from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.features import Features
from sphscan.formats.io.outputs import write_text
from sphscan.formats.io.urls import Source
from sphscan.formats.trees.mod import format_model
from sphscan.formats.trees.topology import read_topology
from sphscan.mapping.derivatives import DistinctColumns
from sphscan.phylo.tree import Tree
from sphscan.pipeline.annotations import place_annotation
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.fourfold import Fourfold
from sphscan.pipeline.model.models import write_fit_record
from sphscan.pipeline.model.sample import InFeatures, Selection, sample_sites
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats.fit import MAX_ALPHA, Fit, fit

# With fewer sites, a branch of length 0.1 has a standard error of more than a tenth.
_FEW_SITES = 1000
_SATURATED_LENGTH = 3


def fit_model(settings: Settings, layout: Layout, threads: int) -> None:
    """Writes the model, and the record of the fit."""
    assert settings.tree
    (tree, tree_warnings), store = read_topology(settings.tree, settings.outgroup), ChunkStore(layout)
    columns, n_found, notes, warnings = _neutral_columns(settings, store, tree.n_tips, threads)
    result = fit(tree, columns, settings.subst_mod, settings.gamma_categories, threads)
    header: dict[str, object] = {"SUBST_MOD": settings.subst_mod}
    if result.alpha is not None:
        header["ALPHA"] = f"{result.alpha:.12g}"
    header["TRAINING_LNL"] = f"{result.log_likelihood:.6f}"
    record = {
        "sites_found": n_found,
        "sites_used": columns.n_sites,
        "log_likelihood": result.log_likelihood,
        "converged": result.converged,
        "steps": result.n_steps,
        "tree_length": float(result.model.tree.lengths.sum()),
        "alpha": result.alpha,
        "notes": notes,
        "warnings": [*tree_warnings, *warnings, *_species_warnings(tree, columns), *_fit_warnings(result)],
    }
    write_fit_record(layout, record)
    write_text(layout.fitted_model, format_model(result.model, header))


def _neutral_columns(
    settings: Settings, store: ChunkStore, n_tips: int, threads: int
) -> tuple[DistinctColumns, int, list[str], list[str]]:
    """The sampled columns, the number of sites that they were drawn from, notes and warnings."""
    path = settings.fourfold or settings.sites
    select: Selection = store.read
    notes, warnings = [], []
    if path:
        placed = place_annotation(settings, "fourfold" if settings.fourfold else "sites", store.chromosomes)
        select = Fourfold(store, placed, path) if settings.fourfold else InFeatures(store, placed)
        notes, warnings = placed.notes, placed.warnings
        if not (settings.fourfold or settings.site_types):
            warnings += _mixture_warnings(placed.features, path)
    else:
        warnings.append(
            "The model was fitted on all columns, conserved ones too, so it is slower than the neutral rate: "
            "scans will find too little conservation and too much acceleration. Choose neutral sites with "
            "the option sites or fourfold."
        )

    def of_tips(low: int, high: int) -> tuple[Keys, Codes]:
        keys, codes = select(low, high)
        return keys, codes[:n_tips]

    packed, n_found = sample_sites(store, of_tips, settings.max_fit_sites, settings.seed, threads)
    columns = DistinctColumns(packed, n_tips) if n_found else None
    if not (columns and columns.shared_sites.any()):
        kind = "fourfold-degenerate site" if settings.fourfold else "site"
        raise InputError(f"no {kind} has bases of two species or more, so there is nothing to fit.", path)
    return columns, n_found, notes, warnings + (select.warnings() if isinstance(select, Fourfold) else [])


def _mixture_warnings(sites: Features, path: Source) -> list[str]:
    if sites.n_with_introns:
        return [
            f"The lines of {path.name} were taken whole, exons and introns alike. `--site-type intron` takes "
            "the introns alone, and `--fourfold` the neutral sites of codons."
        ]
    types = [kind for kind, _ in Counter(sites.types).most_common()]
    return [
        f"The model was fitted on all {len(types):,} types of feature in {path.name}: {some_of(types, 12)}. "
        "Unless all are neutral, choose with `--site-type`."
    ] * (len(types) > 1)


def _species_warnings(tree: Tree, columns: DistinctColumns) -> list[str]:
    counts = sorted(zip(columns.shared_sites.tolist(), tree.tip_names, strict=True))
    warnings = []
    if absent := [name for count, name in counts if not count]:
        warnings.append(
            f"No site of the fit has these species, so their branch lengths are guesses: {some_of(absent)}."
        )
    if scarce := [name for count, name in counts if 0 < count < _FEW_SITES]:
        warnings.append(
            f"Fewer than {_FEW_SITES:,} sites of the fit have these species, so their branch lengths are "
            f"rough: {some_of(scarce)}."
        )
    return warnings


def _fit_warnings(result: Fit) -> list[str]:
    warnings = []
    if not result.converged:
        warnings.append(
            f"The fit did not converge: after {result.n_steps:,} steps, one could still gain "
            f"{result.last_gain:.2g} in log-likelihood. Try a simpler model, or more sites."
        )
    tree = result.model.tree
    if saturated := [tree.node_names[node] for node in np.flatnonzero(tree.lengths > _SATURATED_LENGTH)]:
        warnings.append(
            f"The branches above these are longer than {_SATURATED_LENGTH}, too long to measure: "
            f"{some_of(saturated)}. Is the topology right?"
        )
    if result.alpha and result.alpha > 0.9 * MAX_ALPHA:
        warnings.append("Rates do not vary across the sites of the fit; a model without gamma scans faster.")
    return warnings
