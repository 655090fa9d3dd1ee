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
# What changes the meaning of the scores: a factor in the rate, or this standard deviation of its logarithm.
_NOTABLE_FACTOR, _NOTABLE_DRIFT = 1.1, 0.1
_DEVIATIONS_FROM_LOW_TO_HIGH = 3.29


SHORT_REGIONS = (
    "The regions have too little data for a background, so segments were judged against the model's rate. "
    "Add flanks, to well over 50,000 bases in all, or give `--null` the null.json from a scan of more of "
    "this alignment."
)


def read_backgrounds(layout: Layout, null: Record) -> dict[int, Record]:
    """By group, for those with sites."""
    backgrounds: dict[int, Record] = {}
    for searched in read_versioned_json(layout.searched)["groups"]:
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
    found = f"Neutral sequence changes at {rate:.2f} times the model's rate, mostly {low:.2f} to {high:.2f}."
    spread = math.log(high / low) / _DEVIATIONS_FROM_LOW_TO_HIGH
    if rate > _NOTABLE_FACTOR:
        effect = "overstate acceleration and miss conservation"
    elif rate < 1 / _NOTABLE_FACTOR:
        effect = "overstate conservation and miss acceleration"
    elif spread > math.hypot(_NOTABLE_DRIFT, background["standard_error"]):
        effect = "overstate conservation where it is slow, and acceleration where it is fast"
    else:
        return f"{found} So the model also suits the scores of bases and windows."
    return f"{found} Segments allow for that. The scores of bases and windows do not, so they {effect}."
