"""Compares the results of two runs; `python -m tests.workflow.tables DIR DIR` does it from a shell."""

import sys
from pathlib import Path

import pandas as pd


def contents(folder):
    """Every result's bytes."""
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {
        path: (folder / path).read_bytes() for path in paths if path.parts[0] not in ("work", ".snakemake")
    }


def assert_same_tables(first, second, has_segments=True):
    tables, others = _tables(first, has_segments), _tables(second, has_segments)
    assert list(tables) == list(others)
    assert len(tables["sites"]) and len(tables["windows/all"])
    for name, table in tables.items():
        if isinstance(table, str):
            assert table == others[name], name
        else:
            pd.testing.assert_frame_equal(table, others[name], check_exact=True, obj=name)


def _tables(folder, has_segments):
    datasets = [folder / "sites", *sorted(folder.glob("windows/*"))]
    datasets += [*folder.glob("masked"), *folder.glob("variants/*.parquet")]
    datasets += [folder / "adjusted/sites", folder / "adjusted/windows/all"] * has_segments
    datasets += [*sorted(folder.glob("segments/*.parquet")), *[folder / "background.parquet"] * has_segments]
    texts = sorted(
        [
            *folder.glob("features/*.tsv"),
            *folder.glob("adjusted/features/*.tsv"),
            *folder.glob("variants/*.tsv"),
            *folder.glob("segments/*.bed"),
            *folder.glob("elements/*.bed"),
        ]
    )
    return {
        str(path.relative_to(folder)): pd.read_parquet(path) if path in datasets else path.read_text()
        for path in datasets + texts
    }


if __name__ == "__main__":
    assert_same_tables(*map(Path, sys.argv[1:]))
