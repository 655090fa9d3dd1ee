"""The stage model_null: the nulls of the tests against the model, in the form that null.json has them."""

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import Record, null_record, read_nulls, write_null_file
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.settings import Settings
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null


def estimate_model_nulls(settings: Settings, layout: Layout, threads: int) -> None:
    groups = sites_by_group(layout)
    write_null_file(
        layout.model_null, settings, groups[0].models, [_entry(settings, each, threads) for each in groups]
    )


def _entry(settings: Settings, sites: GroupSites, threads: int) -> Record:
    if settings.null_file:
        nulls = read_nulls(settings.null_file, settings, sites.models, sites.group)
    else:
        designs = METHODS[settings.method].designs(
            sites.model, sites.models.branch_sets(sites.group, settings)
        )
        sample = sites.pattern_sample()
        nulls = {label: fit_null(design, sample, settings.seed, threads) for label, design in designs.items()}
    return {"nulls": list(map(null_record, nulls.values()))}
