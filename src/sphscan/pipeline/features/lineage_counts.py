"""The file that takes a lineage's counts in the features to gather."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from sphscan.formats.io.atomic import atomic_path
from sphscan.formats.io.parquet import read_columns, to_arrow, write_parquet
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.versioned import VERSION_METADATA
from sphscan.stats.scorer import ResultColumns

_SCHEMA = pa.schema({"feature": pa.int64(), **LINEAGE_COLUMNS}, VERSION_METADATA)
_WITHOUT_DATA = {"gc_bias": np.nan, "top_branch": "", "top_branch_share": np.nan}


def write_lineage_counts(path: Path, counts: ResultColumns) -> None:
    columns = [to_arrow(counts[field.name], field.type) for field in _SCHEMA]
    with atomic_path(path) as temporary:
        write_parquet(temporary, pa.Table.from_arrays(columns, schema=_SCHEMA))


def read_lineage_counts(path: Path, n_features: int) -> ResultColumns:
    """With a row for every feature, in the file's order."""
    stored = read_columns(path)
    columns = {}
    for name in LINEAGE_COLUMNS:
        columns[name] = np.full(n_features, _WITHOUT_DATA.get(name, 0), stored[name].dtype)
        columns[name][stored["feature"]] = stored[name]
    return columns
