"""Fills the templates of HTML pages, in which users' names stay text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from sphscan.formats.io.atomic import write_text
from sphscan.pipeline.model.fit_record import describe_fit
from sphscan.pipeline.summary import lineage_check
from sphscan.pipeline.summary.in_words import bases_wanted, branches_title, counted, describe_regions, percent
from sphscan.report.profile import cutoff_levels

MAX_LISTED = 30


def write_page(path: Path, template: str, summary: Mapping[str, Any], **values: object) -> None:
    """The template sees the summary's keys, and `values`."""
    page = _templates().get_template(template).render(summary, **values)
    # A file's name need not be valid text.
    write_text(path, page.encode(errors="replace").decode())


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("sphscan.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # Each template is used once.
    )
    templates.filters.update(
        bases_wanted=bases_wanted,
        counted=counted,
        describe_fit=describe_fit,
        describe_regions=describe_regions,
        describe_segment_test=lineage_check.describe_segment_test,
        cutoff_levels=cutoff_levels,
        percent=percent,
        branches_title=branches_title,
        listing=_listing,
        commas="{:,}".format,
        signed=lambda number: f"{number:+,.1f}".replace("-", "\N{MINUS SIGN}"),
    )
    return templates


def _listing(value: object, limit: int = MAX_LISTED) -> str:
    """A setting, or a list of names, as one line of bounded length."""
    if isinstance(value, Mapping):
        value = [f"{key} = {each}" for key, each in value.items()]
    if not isinstance(value, list):
        return str(value).lower() if isinstance(value, bool) else str(value)
    return ", ".join(value[:limit]) + (f" and {len(value) - limit:,} more" if len(value) > limit else "")
