"""Whatever can be found wrong before the long work begins, and before an earlier run's results go."""

from collections.abc import Callable, Container
from dataclasses import replace
from pathlib import Path

import numpy as np

from sphscan.errors import NAMES_SHOWN, InputError, UsageError, did_you_mean, some_of
from sphscan.formats.alignments.recognition import open_alignment
from sphscan.formats.alignments.registry import HAL
from sphscan.formats.annotations.chromosome_names import read_aliases
from sphscan.formats.io.file_versions import file_versions
from sphscan.formats.io.stored_bytes import STDIN, is_pipe
from sphscan.formats.io.urls import Source, Url, resolved
from sphscan.formats.trees.topology import read_topology
from sphscan.phylo.branches import BranchSet, ancestor_names, branch_sets_to_test
from sphscan.phylo.chosen_species import check_observable, excluded_species
from sphscan.phylo.derived_trees import bifurcate
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.annotations import place_annotation, read_annotation
from sphscan.pipeline.ingest.parts import SMALL_FILE_BYTES, InputPart, split_inputs
from sphscan.pipeline.ingest.species import Species, with_reference
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import Models, read_scan_model, read_unrestricted_model
from sphscan.pipeline.region_settings import chosen_regions, typed_regions
from sphscan.pipeline.settings import Config, Settings
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.runner.run import Run, input_files, recorded_versions, stage_fingerprints
from sphscan.stats.methods import METHODS

# The settings that name a file of features.
ANNOTATION_KEYS = ("features", "sites", "fourfold", "mask")
# The plan places the mask itself.
PLACED_AFTER_PLAN = tuple(key for key in ANNOTATION_KEYS if key != "mask")


def check_run(config: Config, allow_streams: bool = False) -> tuple[Run, list[str]]:
    """The run, and lines on its excluded species, sets of branches and unused indexes. Nothing is written."""
    settings = config.settings
    check_files(config, allow_streams)
    # The example's alignment is not there yet.
    to_be_made = settings.alignments if config.example else ()
    versions: dict[Source, str] = {}
    earlier = recorded_versions(Layout(config.out))
    for name in vars(settings):
        versions |= file_versions(
            [path for _, path in input_files(settings, [name]) if path not in to_be_made], earlier
        )
    trees, tips, n_categories = _read_trees(settings)
    excluded = excluded_species(list(trees.values()), settings.exclude, settings.keep, settings.rename)
    for path, tree in trees.items():
        try:
            sets = branch_sets_to_test(tree, settings.subtree, settings.branches, settings.clades)
            for chosen in sets if excluded else ():
                check_observable(tree, chosen, set(excluded))
        except UsageError as error:
            raise UsageError(error.cause, path) from None
    # An outgroup takes some ancestors' names away.
    as_given = [read_topology(settings.tree).tree] if settings.tree else trees.values()
    ancestors = [name for each in as_given for name in ancestor_names(each)]
    species = with_reference(settings, Species(tips, excluded, ancestors))
    list(typed_regions(settings))
    if settings.rename and not set(settings.rename.values()).intersection(species.names):
        first = next(iter(settings.rename.values()))
        raise UsageError(
            f"rename gives no name that the tree has.{did_you_mean(first, tips)} "
            "The alignment's name comes first, and the tree's second."
        )
    parts = [InputPart(to_be_made, 0, 0)] if to_be_made else parts_of_run(settings, species)
    fingerprints = stage_fingerprints(config, species, versions, parts)
    run = Run(settings, Layout(config.out), species, n_categories, tuple(parts), versions, fingerprints)
    lines = [f"Treating {len(excluded):,} of {len(tips):,} species as missing: {some_of(excluded)}."]
    # Whoever expects an index to be used should not learn otherwise after a terabyte.
    uses = (part.index_use for part in parts if not (part.excerpts or 0 < part.n_bytes <= SMALL_FILE_BYTES))
    slow = [text for use in uses if use for text in (*use.warnings, *use.notes)]
    return run, (lines if excluded else []) + [_describe(chosen, tree) for chosen in sets] + slow


def parts_of_run(settings: Settings, species: Species) -> list[InputPart]:
    # A file that is tested as a feature must be read from its first base to its last.
    if not settings.has_regions or settings.no_index or settings.group_by == "file":
        return split_inputs(settings.alignments)
    from sphscan.pipeline.ingest.index_use import ExcerptChooser

    return split_inputs(settings.alignments, ExcerptChooser(settings, species).choose)


def check_contents(run: Run) -> None:
    """Checks the inputs that a stage has yet to read, since that can take seconds."""
    settings = run.settings
    if run.has_yet_to_read("alignments"):
        _check_alignments(run)
        chosen_regions(settings)
    if settings.chromosome_aliases:
        read_aliases(settings.chromosome_aliases)
    if settings.null_file and run.has_yet_to_read("null_file"):
        _check_null_file(settings.null_file, settings)
    if settings.variants and run.has_yet_to_read("variants"):
        from sphscan.formats.vcf.checks import check_variants

        check_variants(settings.variants)
    check_annotations(run, run.is_planned)


def check_annotations(run: Run, is_planned: bool) -> None:
    """Reads the annotations that a stage has yet to use. Only the plan tells if their chromosomes exist."""
    for key in filter(run.has_yet_to_read, PLACED_AFTER_PLAN if is_planned else ANNOTATION_KEYS):
        if is_planned:
            from sphscan.pipeline.store.chunks import ChunkStore

            place_annotation(run.settings, key, ChunkStore(run.layout).chromosomes)
        else:
            read_annotation(run.settings, key)
    if is_planned and run.has_yet_to_read("variants"):
        from sphscan.pipeline.store.chunks import ChunkStore
        from sphscan.pipeline.variants.places import check_chromosomes

        check_chromosomes(run.settings, ChunkStore(run.layout).chromosomes)


def _check_alignments(run: Run) -> None:
    """Checks their first bytes. A pipe can be read only once, and the run has yet to make the example."""
    if run.makes_example:
        return
    is_reference_known = run.settings.reference or not is_pipe(run.settings.alignments[0])
    for path in run.settings.alignments:
        if not is_pipe(path):
            with open_alignment(path) as (kind, _):
                if kind is HAL and is_reference_known:
                    check_hal(run, path)
    if run.species.has_outside_reference:
        from sphscan.pipeline.ingest.reference import check_outside_reference

        check_outside_reference(run.settings, run.species.names)


def check_hal(run: Run, path: Source) -> tuple[list[str], list[str]]:
    """The reference's chromosomes in a HAL file, and the tips that it lacks. Raises if it cannot be used."""
    from sphscan.pipeline.ingest.hal_input import open_hal_input
    from sphscan.pipeline.ingest.reference import reference_of_run

    with open_hal_input(path, run.settings, run.species, reference_of_run(run.settings, run.species)) as hal:
        return hal.sequences.names, [name for name in hal.absent_tips if name not in run.species.excluded]


def _check_null_file(path: Source, settings: Settings) -> None:
    from sphscan.pipeline.model.null_file import given_genome_null, read_nulls

    read_versioned_json(path)
    if settings.model:
        models = _read_models(settings, read_scan_model)
        for group in range(len(models.models)):
            if METHODS[settings.method].null_designs:
                read_nulls(path, settings, models, group)
            given_genome_null(settings, models, group)


def check_files(config: Config, allow_streams: bool = False, awaited: Container[Source] = ()) -> None:
    """Checks that the inputs can be opened. Those that are `awaited` need not exist yet."""
    seen: set[Source] = set()
    for name, path in input_files(config.settings):
        if name == "alignments":
            if (place := resolved(path)) in seen:
                raise UsageError("this alignment is given twice.", path)
            seen.add(place)
            if config.example:
                continue
        if path in awaited or isinstance(path, Url):
            continue
        if path != STDIN and not path.exists():
            raise InputError(f"there is no such file (given as {name}).{_similar_files(path)}", path)
        if path != STDIN and path.is_dir():
            raise InputError(f"this is a folder, but {name} takes files.", path)
        if not is_pipe(path):
            path.open("rb").close()
        elif name != "alignments":
            raise UsageError(f"{name} is read more than once, so it must be a file and not a pipe.", path)
        elif not allow_streams:
            raise UsageError(
                "the workflow needs a file; only `sphscan scan` and `fit` read an alignment from a pipe.",
                path,
            )


def _similar_files(path: Path) -> str:
    try:
        return did_you_mean(path.name, [neighbour.name for neighbour in path.parent.iterdir()])
    except OSError:
        return ""


def _read_trees(settings: Settings) -> tuple[dict[Source, Tree], tuple[str, ...], int]:
    """Each tree by its file, the default one last; the species that ingest keeps; the most categories."""
    if settings.tree:
        # Sets are chosen on the tree that the fit will write. Any lengths will do to check them.
        shape, has_no_length = bifurcate(read_topology(settings.tree, settings.outgroup).tree)
        tree = replace(shape, lengths=np.where(has_no_length, 0.0, 1.0))
        return {settings.tree: tree}, shape.tip_names, settings.gamma_categories
    models = _read_models(settings, read_unrestricted_model)
    trees = (model.tree for model in models.models)
    n_categories = max(len(model.category_rates) for model in models.models)
    return dict(zip(_model_files(settings), trees, strict=True)), models.species, n_categories


def _model_files(settings: Settings) -> list[Source]:
    assert settings.model
    return [*settings.chromosome_models.values(), settings.model]


def _read_models(settings: Settings, read: Callable[[Source], Model]) -> Models:
    return Models(settings.group_patterns, tuple(map(read, _model_files(settings))))


def _describe(chosen: BranchSet, tree: Tree) -> str:
    names = [tree.node_names[node] for node in np.flatnonzero(chosen.mask)[::-1]]
    more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    count = "the branch" if len(names) == 1 else f"the {len(names)} branches"
    return f"Testing {chosen.label}: {count} above {', '.join(names[:NAMES_SHOWN])}{more}."
