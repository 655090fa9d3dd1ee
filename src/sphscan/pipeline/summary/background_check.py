"""What a run's background says of its neutral model: the entry of summary.json, sentences and warnings."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json

Record = Mapping[str, Any]

# A slower background than this is more likely constraint than a model that is so far off.
MIN_RATE = 0.55
# Constraint that no segment takes up raises the fitted dispersion of a compact genome nearly this far.
MAX_DISPERSION = 0.9
# More of the scored bases than this are hardly under selection in a whole genome, unless it is compact.
_MOST_COVERED, _FEW_SITES = {"conserved": 0.5, "accelerated": 0.2}, 5000
_FAST_BACKGROUND = 1.25
# What changes the meaning of the scores: a factor in the rate, or this standard deviation of its logarithm.
_NOTABLE_FACTOR, _NOTABLE_DRIFT = 1.1, 0.1
_DEVIATIONS_FROM_LOW_TO_HIGH = 3.29
# Local rates that spread by less than so many standard errors show mostly noise.
_BEYOND_NOISE = 1.3

SHORT_REGIONS = (
    "The regions have too little data for a background, so segments were judged against the model's rate. "
    "Add flanks, to well over 50,000 bases in all, or give `--null` the null.json from a scan of more of "
    "this alignment."
)


def read_backgrounds(layout: Layout, null: Record) -> dict[int, Record]:
    """By group, for those with sites."""
    backgrounds: dict[int, Record] = {}
    for searched in read_versioned_json(layout.segment_record)["groups"]:
        entry = null["groups"][searched["group"]]
        fitted = {key: entry["segments"][key] for key in ("rate", "dispersion", "is_borrowed")}
        backgrounds[searched["group"]] = {"chromosomes": entry["chromosomes"], **fitted, **searched["rates"]}
    return backgrounds


def own_rate(background: Record) -> float | None:
    """The typical neutral rate of this input, if it was measured. `rate` is only that of a sample."""
    if background["is_local"]:
        return background["median"]
    return None if background["is_borrowed"] else background["rate"]


def regions_are_short(settings: Settings, backgrounds: Collection[Record]) -> bool:
    """Few sites cannot tell a slow background from constraint."""
    is_wanted = settings.background == "local" and settings.has_regions and backgrounds
    return bool(is_wanted) and not any(each["is_local"] for each in backgrounds)


def background_warnings(background: Record, is_one_of_several: bool) -> list[str]:
    which = f" on chromosomes {background['chromosomes']!r}" if is_one_of_several else ""
    if not (background["is_local"] and (rate := own_rate(background))):
        return []
    if rate < MIN_RATE:
        lend = "" if background["is_borrowed"] else ", or give a genome's null.json as `--null`"
        return [
            f"What was taken for neutral sequence{which} has only {rate:.2f} of the model's rate. If the "
            "input holds little but exons or other constrained sequence, most conserved segments were "
            f"missed: use `--background none`{lend}."
        ]
    if background["dispersion"] > MAX_DISPERSION:
        return [
            f"The rate{which} differs more from site to site than segments allow for, so many short ones "
            "may be false. Fit a model with `--gamma-categories`."
        ]
    return []


def dispersion_notes(backgrounds: Collection[Record], most_allowed: float) -> list[str]:
    """Beyond `MAX_DISPERSION` there is a warning instead."""
    return [
        f"Outside segments, the log of the rate has an SD of {each['dispersion']:.2f} between sites. "
        f"Segments allow for at most {most_allowed:.2f}, and take the rest for constraint, as suits a "
        "compact genome. If it is neutral, more short segments are false than the rate allows."
        for each in backgrounds
        if each["is_local"] and most_allowed < each["dispersion"] <= MAX_DISPERSION
    ]


def coverage_warnings(segments: Record, backgrounds: Collection[Record], n_scored: int) -> list[str]:
    """`segments` is the summary's entry for all branches."""
    rates = [each["median"] for each in backgrounds if each["is_local"]]
    warnings = []
    for kind, most in _MOST_COVERED.items():
        if (n_sites := segments[kind]["n_sites"]) <= max(_FEW_SITES, most * n_scored):
            continue
        found = f"{kind.title()} segments cover {n_sites / n_scored:.0%} of the scored bases."
        if kind == "accelerated":
            doubt = "So much points to misalignment, or to a neutral rate above the one that was used."
        elif not rates:
            doubt = "Unless the input is mostly constrained, the neutral rate is below the model's."
        elif (rate := max(rates)) > _FAST_BACKGROUND:
            doubt = (
                f"They stand out only from a background of {rate:.2f} times the model's rate, which may be "
                "misaligned rather than neutral. If the input holds little neutral sequence, as a set of "
                "enhancers or exons does, use `--background none`."
            )
        else:
            doubt = (
                "That suits a compact genome. If the input is instead a set of exons or other constrained "
                "regions, use `--background none`."
            )
        warnings.append(f"{found} {doubt}")
    return warnings


def describe_backgrounds(summary: Record) -> list[str]:
    """For each model: how far the data stands from it, and what follows for segments and scores."""
    settings, sentences = summary["settings"], []
    for each in summary["background"]:
        chromosomes = "Other chromosomes" if each["chromosomes"] == "*" else each["chromosomes"]
        lead = f"{chromosomes}: " if settings["chromosome_models"] else ""
        if settings["null_file"] and not each["is_borrowed"]:
            lead += "The given null holds no neutral rate, so it was left to this input. "
        sentences.append(lead + _describe(each, settings["background"] == "local"))
    return sentences


def _describe(background: Record, wants_local: bool) -> str:
    rate, low, high = own_rate(background), background["low"], background["high"]
    if not (background["is_local"] and rate):
        found = f" Neutral sequence changes at {rate:.2f} times that." if rate else ""
        why = " There is too little data to find the local one; `--null` can lend a genome's."
        return f"Segments were judged against the model's rate.{why if wants_local else found}"
    spread, noise = math.log(high / low) / _DEVIATIONS_FROM_LOW_TO_HIGH, background["standard_error"]
    varies = spread > _BEYOND_NOISE * noise
    found = f"Neutral sequence changes at {rate:.2f} times the model's rate, " + (
        f"mostly {low:.2f} to {high:.2f}." if varies else "with no variation that stands out from noise."
    )
    if rate > _NOTABLE_FACTOR:
        effect = "overstate acceleration and miss conservation"
    elif rate < 1 / _NOTABLE_FACTOR:
        effect = "overstate conservation and miss acceleration"
    elif varies and spread > math.hypot(_NOTABLE_DRIFT, noise):
        effect = "overstate conservation where it is slow, and acceleration where it is fast"
    else:
        return f"{found} So the model also suits the scores of bases and windows."
    return f"{found} Segments allow for that. The scores of bases and windows do not, so they {effect}."
