"""The record of a fit, which the summary includes."""

from typing import Any

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json


def write_fit_record(layout: Layout, record: dict[str, Any]) -> None:
    write_versioned_json(layout.fit_record, {"fit": record})


def read_fit_record(layout: Layout) -> dict[str, Any]:
    return read_versioned_json(layout.fit_record)["fit"]


def describe_fit(record: dict[str, Any]) -> str:
    drawn = f" of {record['sites_found']:,}" if record["sites_found"] > record["sites_used"] else ""
    shape = f", gamma shape {record['alpha']:.3g}" if record["alpha"] else ""
    return (
        f"Fitted the neutral model on {record['sites_used']:,}{drawn} sites in {record['steps']} steps: "
        f"log-likelihood {record['log_likelihood']:.2f}, tree length {record['tree_length']:.4g}{shape}."
    )
