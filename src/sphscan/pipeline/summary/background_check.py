"""The background (the local neutral rate) against the model: its summary, description and warnings."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import CPG_REGIONS

Record = Mapping[str, Any]

# A background below this rate is more likely constrained sequence than an error of the model.
MIN_RATE = 0.55
# Constraint outside segments raises the fitted dispersion of a compact genome to nearly this value.
MAX_DISPERSION = 0.9
# Selection rarely covers a larger share of a genome, unless it is compact. Fewer sites get no warning.
_MAX_COVERED, _MIN_WARNED_SITES = {"conserved": 0.5, "accelerated": 0.2}, 5000
_FAST_BACKGROUND = 1.25
# The scores are noticeably biased if the rate is off by this factor, or its logarithm has this SD.
_NOTABLE_FACTOR, _NOTABLE_SD = 1.1, 0.1
_SDS_FROM_LOW_TO_HIGH = 3.29  # From the 5th to the 95th percentile.
# Local rates that spread by less than this many standard errors show mostly noise.
_MIN_SPREAD_OVER_NOISE = 1.3

SHORT_REGIONS = (
    "The regions have too little data for a background, so segments and adjusted scores were tested against "
    "the model's rate. Add flanks, to well over 50,000 bases in all, or use `--null` to reuse the null.json "
    "of a larger scan of this alignment."
)


def read_backgrounds(layout: Layout, null: Record) -> dict[int, Record]:
    """The background's summary for each group of chromosomes that has sites."""
    backgrounds: dict[int, Record] = {}
    for searched in read_versioned_json(layout.segment_record)["groups"]:
        entry = null["groups"][searched["group"]]
        fitted = {key: entry["segments"][key] for key in ("rate", "dispersion", "is_borrowed", "cpg")}
        fitted["adjusted"] = {key: value for key, value in entry["adjusted"].items() if key != "likelihoods"}
        backgrounds[searched["group"]] = {"chromosomes": entry["chromosomes"], **fitted, **searched["rates"]}
    return backgrounds


def measured_rate(background: Record) -> float | None:
    """The typical neutral rate of this input, if it was measured. The key `rate` comes from a sample."""
    if background["is_local"]:
        return background["median"]
    return None if background["is_borrowed"] else background["rate"]


def regions_are_short(settings: Settings, backgrounds: Collection[Record]) -> bool:
    """Whether the regions have too few sites to tell a slow background from constraint."""
    is_wanted = settings.background == "local" and settings.has_regions and backgrounds
    return bool(is_wanted) and not any(each["is_local"] for each in backgrounds)


def reused_null_notes(settings: Settings, backgrounds: Collection[Record]) -> list[str]:
    """A note if the neutral rate comes from a scan that treated misaligned stretches otherwise."""
    if not (settings.null_file and any(each["is_borrowed"] for each in backgrounds)):
        return []
    was_cleaned = any(group.get("cleaning") for group in read_versioned_json(settings.null_file)["groups"])
    theirs, ours = ("set aside", "keeps") if was_cleaned else ("kept", "sets aside")
    return [
        f"The reused null.json is from a scan that {theirs} misaligned stretches, which this one {ours}. "
        f"So its neutral rate may be too {'low' if was_cleaned else 'high'} for these segments."
    ] * (was_cleaned != settings.cleans)


def background_warnings(background: Record, is_one_of_several: bool) -> list[str]:
    which = f" on chromosomes {background['chromosomes']!r}" if is_one_of_several else ""
    if not (background["is_local"] and (rate := measured_rate(background))):
        return []
    if rate < MIN_RATE:
        reuse = "" if background["is_borrowed"] else ", or reuse a whole genome's null.json with `--null`"
        return [
            f"The sequence taken as neutral{which} has only {rate:.2f} of the model's rate. If the "
            "input holds little but exons or other constrained sequence, most conserved segments were "
            f"missed: use `--background none`{reuse}."
        ]
    if background["dispersion"] > MAX_DISPERSION:
        return [
            f"The rate{which} varies more between sites than segments allow for, so many short segments "
            "may be false. Fit a model with `--gamma-categories`."
        ]
    return []


def dispersion_notes(backgrounds: Collection[Record], max_allowed: float) -> list[str]:
    """Notes on rate variation that segments do not allow for. Beyond `MAX_DISPERSION` it is a warning."""
    return [
        f"Outside segments, the log of the rate has an SD of {each['dispersion']:.2f} between sites. "
        f"Segments allow for at most {max_allowed:.2f}, and treat the rest as constraint, as suits a "
        "compact genome. If that variation is neutral, short segments exceed the false discovery rate."
        for each in backgrounds
        if each["is_local"] and max_allowed < each["dispersion"] <= MAX_DISPERSION
    ]


def coverage_warnings(segments: Record, backgrounds: Collection[Record], n_scored: int) -> list[str]:
    """`segments` is the summary's entry for all branches."""
    rates = [each["median"] for each in backgrounds if each["is_local"]]
    warnings = []
    for kind, max_share in _MAX_COVERED.items():
        if (n_sites := segments[kind]["n_sites"]) <= max(_MIN_WARNED_SITES, max_share * n_scored):
            continue
        found = f"{kind.title()} segments cover {n_sites / n_scored:.0%} of the scored bases."
        if kind == "accelerated":
            doubt = "This suggests misalignment, or a neutral rate above the one that was used."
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
    """A description of each model's background, and of its effect on segments and scores."""
    settings, sentences = summary["settings"], []
    for each in summary["background"]:
        chromosomes = "Other chromosomes" if each["chromosomes"] == "*" else each["chromosomes"]
        lead = f"{chromosomes}: " if settings["chromosome_models"] else ""
        if settings["null_file"] and not each["is_borrowed"]:
            lead += "The reused null.json holds no neutral rate, so only this input could supply one. "
        sentences.append(
            lead
            + _describe(each, settings["background"] == "local", settings["no_cpg"] or each["is_borrowed"])
        )
    return sentences


def _describe(background: Record, wants_local: bool, may_hide_cpg: bool) -> str:
    rate, low, high = measured_rate(background), background["low"], background["high"]
    factor = background["cpg"] and max(background["cpg"][region]["c_to_t"][-1] for region in CPG_REGIONS)
    at_cpg = (
        f" Where most species have a G next, C changes to T {factor:.1f} times as fast (CpG)."
        if factor
        else ""
    )
    if not (background["is_local"] and rate):
        found = f" Neutral sequence changes at {rate:.2f} times that." if rate else ""
        why = " There is too little data for a local rate; reuse a whole genome's null.json with `--null`."
        tested = "Segments and adjusted scores were tested against the model's rate."
        return f"{tested}{why if wants_local else found}{at_cpg}"
    spread, noise = math.log(high / low) / _SDS_FROM_LOW_TO_HIGH, background["standard_error"]
    varies = spread > _MIN_SPREAD_OVER_NOISE * noise
    found = f"Neutral sequence changes at {rate:.2f} times the model's rate, " + (
        f"mostly {low:.2f} to {high:.2f}." if varies else "with no variation that stands out from noise."
    )
    if rate > _NOTABLE_FACTOR:
        effect = "overstate acceleration and miss conservation"
    elif rate < 1 / _NOTABLE_FACTOR:
        effect = "overstate conservation and miss acceleration"
    elif varies and spread > math.hypot(_NOTABLE_SD, noise):
        effect = "overstate conservation where the rate is low, and acceleration where it is high"
    elif at_cpg:
        effect = "overstate acceleration at CpGs"
    else:
        but = ", unless CpG is mutable: that was not allowed for" * may_hide_cpg
        return f"{found} So the model also suits the scores of bases and windows{but}."
    return (
        f"{found}{at_cpg} Segments and adjusted scores allow for that. "
        f"The scores in sites/ and windows/ do not, so they {effect}."
    )
