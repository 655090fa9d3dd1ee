"""Every result column of a scan, declared once."""

from collections.abc import Iterable

import pyarrow as pa

from sphscan.pipeline.versioned import VERSION_METADATA
from sphscan.stats.methods import METHODS

LINEAGE_COLUMNS = {
    "lineage_expected": pa.float64(),
    "lineage_observed": pa.float64(),
    "weak_to_strong": pa.float64(),
    "strong_to_weak": pa.float64(),
    "gc_bias": pa.float32(),
    "top_branch": pa.string(),
    "top_branch_share": pa.float32(),
}
# Every table of segments has these.
EVIDENCE_COLUMNS = ("n_species", "repeat_share", "flags")
# Tables keep this order. Scores are single precision: Monte Carlo error in the null is far larger.
COLUMN_TYPES = {
    "chrom": pa.string(),
    "start": pa.int64(),
    "end": pa.int64(),
    "name": pa.string(),
    "gene": pa.string(),
    "species": pa.string(),
    "direction": pa.string(),
    "n_species": pa.int32(),
    "n_sites": pa.int64(),
    "expected": pa.float64(),
    "mean": pa.float64(),
    "variance": pa.float64(),
    "observed": pa.float64(),
    "z": pa.float32(),
    "conservation": pa.float32(),
    "acceleration": pa.float32(),
    "probability": pa.float32(),
    "rho": pa.float32(),
    "marginal_conservation": pa.float32(),
    "marginal_acceleration": pa.float32(),
    **{name: pa.float32() for method in METHODS.values() for name in method.columns},
    "effect_size": pa.float32(),
    "background": pa.float32(),
    "score": pa.float64(),
    "q": pa.float64(),
    "q_conservation": pa.float64(),
    "q_acceleration": pa.float64(),
    **LINEAGE_COLUMNS,
    "repeat_share": pa.float32(),
    "flags": pa.string(),
    "flag_bits": pa.int64(),  # Only in work/.
    "neutral_rate": pa.float32(),
    **dict.fromkeys(("ref", "alt", "ancestral", "status"), pa.string()),
    **dict.fromkeys(("ancestral_probability", "derived_frequency"), pa.float32()),
}

# Declaring this halves the time that Parquet takes over a column.
_NEVER_NULL = {"chrom", "start", "end", "n_species", "n_sites", "expected", "mean", "variance", "observed"}


def result_schema(names: Iterable[str], appended: Iterable[str] = ()) -> pa.Schema:
    """Columns that a released table gains are `appended`, so that the others keep their places."""
    ordered = [*sorted(names, key=list(COLUMN_TYPES).index), *appended]
    fields = [pa.field(name, COLUMN_TYPES[name], nullable=name not in _NEVER_NULL) for name in ordered]
    return pa.schema(fields, metadata=VERSION_METADATA)
