"""A run's results in words, for the terminal and the report. Quick to import: no Numba."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import describe_fit
from sphscan.pipeline.summary.background_check import SHORT_REGIONS, describe_backgrounds
from sphscan.pipeline.summary.lineage_check import describe_segment_test
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import MIN_TESTED_SITES
from sphscan.stats.scorer import DIRECTIONS

_MAX_FEATURE_TYPES = 5


def closing_lines(layout: Layout) -> list[str]:
    """The lines that a finished run prints: its findings, the results' paths, and notes and warnings."""
    summary = read_versioned_json(layout.summary)
    settings, bases = summary["settings"], summary["account"]["bases"]
    lines = [describe_fit(summary["fit"])] if summary["fit"] else []
    where = settings["reference"] + " in the regions" * bool(settings["regions"] or settings["positions"])
    where += f" ({n_masked:,} are masked)" if (n_masked := bases["skipped"].get("masked")) else ""
    lines += [
        f"Scored {bases['scored']:,} of {counted(bases_wanted(bases), 'base')} of {where}. "
        f"At a false discovery rate of {percent(settings['fdr'])}, "
        "which covers chance but not missed misalignment, repeats or gene conversion:"
    ]
    if segments := summary["tests"][ALL_BRANCHES].get("segments"):
        lines += [f"  {_segments(kind, found, bases['scored'])}" for kind, found in segments.items()]
        overlaps = summary["feature_overlaps"] or []
        lines += [f"    {_overlap(each, segments)}" for each in overlaps[:_MAX_FEATURE_TYPES]]
        lines += _scores(summary, summary["tests"][ALL_BRANCHES]["adjusted"], "Adjusted scores")
        if summary["cleaning"] and any(summary["cleaning"]["stretches"].values()):
            lines.append(describe_cleaning(summary))
        lines += [] if SHORT_REGIONS in summary["notes"] else describe_backgrounds(summary)
        for label, test in summary["tests"].items():
            if "segment_test" in test:
                lines.append(f"{label}: {describe_regions(test)}.")
                lines += [f"  {each}" for each in describe_segment_test(test)]
                lines += _scores(summary, test.get("adjusted", {}), "Adjusted scores")
    else:
        for label, test in summary["tests"].items():
            lines += _scores(summary, test, branches_title(label))
    lines += [describe_variants(summary["variants"])] if summary.get("variants") else []
    lines.append(f"Results: {layout.root}")
    lines.append(f"Summary: {layout.summary}" if settings["tables_only"] else f"Report:  {layout.report}")
    return lines + remark_lines(summary)


def _scores(summary: Mapping[str, Any], tables: Mapping[str, Any], title: str) -> list[str]:
    """A line on one test's bases and windows, and one on its features, if it has those."""
    found = [
        describe_calls(tables[name], unit)
        for name, unit in (("sites", "base"), ("windows", "window"))
        if name in tables
    ]
    lines = [f"  {title}: {'; '.join(found)}"] if found else []
    if calls := tables.get("features"):
        n_tested = calls["conservation"]["tested"]
        n_untested = summary["account"]["features"]["n_features"] - n_tested
        called = ", ".join(f"{calls[key]['significant']:,} {kind}" for key, kind in DIRECTIONS.items())
        untested = f"; {n_untested:,} more had no data to test" if n_untested else ""
        tested = f"of {counted(n_tested, 'tested feature')}: {called}{untested}"
        outcome = tested if n_tested else "no feature could be tested"
        lines.append(f"    {outcome}" if found else f"  {outcome[0].upper()}{outcome[1:]}")
    return lines


def describe_calls(calls: Mapping[str, Any], unit: str) -> str:
    if not calls["conservation"]["tested"]:
        return f"no {unit} could be tested"
    n_slow, n_fast = (calls[direction]["significant"] for direction in DIRECTIONS)
    return f"{n_slow:,} conserved and {counted(n_fast, f'accelerated {unit}')}"


def bases_wanted(bases: Mapping[str, Any]) -> int:
    """The number of bases that were read, within the regions if there are any."""
    return bases["read"] - bases["skipped"]["outside_regions"]


def _segments(kind: str, found: Mapping[str, Any], n_scored: int) -> str:
    if not found["count"]:
        return f"No {kind} segment" + " could be sought" * (not n_scored)
    flags = f" ({describe_flags(found)})" if kind == "accelerated" else ""
    return (
        f"{counted(found['count'], f'{kind} segment')}: {percent(found['n_sites'] / n_scored)} of the scored "
        f"bases; median length {found['median_length']:,}, longest {found['longest']:,}{flags}"
    )


def describe_flags(found: Mapping[str, Any]) -> str:
    """How many segments of a list have no flag, and how many have each."""
    flags = ", ".join(f"{count:,} {flag}" for flag, count in found["flags"].items())
    flagged = f"; {found['count'] - found['unflagged']:,} flagged: {flags}" if flags else ""
    return f"{found['unflagged']:,} without a flag{flagged}"


def describe_cleaning(summary: Mapping[str, Any]) -> str:
    n_stretches, n_letters = (sum(summary["cleaning"][key].values()) for key in ("stretches", "letters"))
    if not n_stretches:
        return "No stretch looks misaligned."
    share = n_letters / max(n_letters, sum(summary["account"]["species"]["observed"].values()))
    return (
        f"Segments and adjusted scores leave out {percent(share)} of the letters, which look misaligned; "
        "masked/ lists them."
    )


def describe_variants(found: Mapping[str, Any]) -> str:
    load = f", which give the load of {counted(found['n_samples'], 'sample')}" * bool(found["n_samples"])
    ancestor = f" Ancestral alleles are those of the node {found['ancestor']!r}." * bool(found["ancestor"])
    return (
        f"Scored {found['n_scored']:,} of {counted(found['n_variants'], 'variant')} without the reference. "
        f"The derived allele is known for {found['statuses']['polarised']:,}{load}.{ancestor}"
    )


def describe_regions(test: Mapping[str, Any]) -> str:
    """A sentence on how many of a lineage's tested segments are significant."""
    if not (n_tested := test["segment_test"]["tested"]):
        return f"No conserved segment of {MIN_TESTED_SITES} sites or more could be tested"
    fast, slow = test["segments"]["accelerated"], test["segments"]["conserved"]
    flags = f" ({describe_flags(fast)})" if fast["count"] else ""
    return (
        f"Of {counted(n_tested, 'conserved segment')} tested, {fast['count']:,} accelerated"
        f"{flags} and {slow['count']:,} slowed further"
    )


def _overlap(overlap: Mapping[str, Any], segments: Mapping[str, Any]) -> str:
    conserved, in_segments = overlap["conserved"], segments["conserved"]["n_sites"]
    name = overlap["type"] or "Features"
    return (
        f"{name if name.isprintable() else repr(name)}: {percent(conserved / overlap['n_sites'])} conserved, "
        f"{percent(overlap['accelerated'] / overlap['n_sites'])} accelerated"
        + (f"; {percent(conserved / in_segments)} of all conserved bases" if in_segments else "")
    )


def remark_lines(record: Mapping[str, Any]) -> list[str]:
    return [f"{kind.title()}: {text}" for kind in ("note", "warning") for text in record[f"{kind}s"]]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """A percentage with three significant digits, or more if three would round up to 100%."""
    digits = next(n for n in range(3, 18) if share >= 1 or float(f"{share:.{n}g}") < 1)
    return f"{np.format_float_positional(100 * share, digits, fractional=False, trim='-')}%"


def branches_title(label: str) -> str:
    return "All branches" if label == ALL_BRANCHES else label
