"""`open_results` and `Results`: a finished scan's folder, as DataFrames and figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from sphscan.api.errors_and_warnings import file_errors_as_input_errors
from sphscan.api.keywords import File, as_path
from sphscan.errors import InputError, UsageError, did_you_mean, some_of
from sphscan.formats.io.printable import unguarded
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.regions import Region, parse_region
from sphscan.pipeline.summary.finished import check_chromosome, read_summary
from sphscan.pipeline.tables.reading import count_rows, part_names, read_table
from sphscan.pipeline.tables.schemas import COLUMN_TYPES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_AT_A_TIME = 100_000
_TEXT_COLUMNS = ("chrom", "name", "gene", "top_branch")


def open_results(folder: File) -> "Results":
    """Opens the results of a finished scan, of this or any earlier release.

    Args:
        folder: The scan's `out`. Its `work/` is not needed.

    Returns:
        The results. Tables are read only when they are asked for.

    Raises:
        InputError: If the scan is not finished, or a file of its tables is missing.

    Example:
        >>> sphscan.open_results("results").summary["settings"]["window"]
        10
    """
    return Results(folder)


class Results:
    """What `scan` and `open_results` return. It holds no data: each call reads the folder as it is then.

    A region is `chr1` or `chr1:10,000-12,000`, 0-based and half-open.

    Args:
        folder: The scan's `out`.

    Attributes:
        folder: The scan's `out`, as an absolute path.

    Example:
        >>> results = sphscan.open_results("results")
        >>> (results.folder / "report.html").exists()
        True
    """

    def __init__(self, folder: File) -> None:
        self.folder: Path = as_path(folder)
        self._layout = Layout(self.folder)
        with file_errors_as_input_errors():
            self._check_tables(self.summary)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`.

        Returns:
            The settings, the cutoffs and counts of each test, the warnings and the input statistics.

        Example:
            >>> list(sphscan.open_results("results").summary["tests"]["all"]["windows"]["conservation"])
            ['tested', 'significant', 'cutoff']
        """
        with file_errors_as_input_errors():
            return read_summary(self._layout)

    def sites(self, region: str | None = None, *, adjusted: bool = False) -> pd.DataFrame:
        """The scores of single bases.

        Args:
            region: Read only these bases. A whole genome's may not fit in memory.
            adjusted: Read the scores against the genome's neutral DNA, and the probability of conservation.

        Returns:
            A row for each scored base, with the columns of `sites/` or `adjusted/sites/`.

        Raises:
            UsageError: With `adjusted`, if the scan was run with `no_segments`, or before release 0.3.0.

        Example:
            >>> sphscan.open_results("results").sites("chr1:100-103")["start"].tolist()
            [100, 101, 102]
        """
        summary, layout = self._summary_with(ALL_BRANCHES, "sites" if adjusted else None), self._layout
        return self._table(summary, layout.adjusted_sites if adjusted else layout.sites, region, 1)

    def windows(
        self, test: str = "all", region: str | None = None, *, adjusted: bool = False
    ) -> pd.DataFrame:
        """The scores of windows.

        Args:
            test: `all`, or the label of a subtree or a set of branches.
            region: Read only the windows that overlap it.
            adjusted: Read the scores against the genome's neutral DNA, which only `all` has.

        Returns:
            A row for each window with a scored base, with the columns of `windows/<test>/` or
            `adjusted/windows/all/`.

        Example:
            >>> sphscan.open_results("results").windows("apes", "chr1:100-110")["start"].tolist()
            [95, 100, 105]
        """
        summary = self._summary_with(test, "windows" if adjusted else None)
        dataset = self._layout.adjusted_windows if adjusted else self._layout.windows(test)
        return self._table(summary, dataset, region, summary["settings"]["window"])

    def segments(self, test: str = "all", region: str | None = None) -> pd.DataFrame:
        """The significant segments on all branches, or the conserved segments that were tested on a lineage.

        Args:
            test: `all`, or the label of a lineage. A lineage's table also has the segments that are not
                significant; choose by `q_acceleration` or `q_conservation`.
            region: Keep only the segments that overlap it.

        Returns:
            A row for each segment, with the columns of `segments/<test>.parquet`.

        Raises:
            UsageError: If the scan was run with `no_segments`, or by release 0.1.0.

        Example:
            >>> segments = sphscan.scan("model.mod", "alignment.maf.gz", out="again").segments()
            >>> list(segments.columns[:4])
            ['chrom', 'start', 'end', 'direction']
        """
        summary, path = self._summary_with(test), self._layout.segments(test)
        if "segments" not in summary["tests"][test]:
            raise UsageError(f"this scan has no segments for {test!r}. Scan again to find them.", self.folder)
        found = summary["tests"][test]
        lists = [*found["segments"].values(), *found.get("segment_test", {}).get("models", ())]
        longest = max(each["longest"] or 1 for each in lists)
        table = self._table(summary, path, region, longest)
        return table if region is None else table[table.end > _region(region).start].reset_index(drop=True)

    def features(
        self, test: str = "all", region: str | None = None, *, adjusted: bool = False
    ) -> pd.DataFrame:
        """The scores of the features that the scan was given.

        Args:
            test: `all`, or the label of a subtree or a set of branches.
            region: Keep only the features that overlap it.
            adjusted: Read the scores against the genome's neutral DNA, or against a lineage's baseline ratio.

        Returns:
            A row for each feature, with the columns of `features/<test>.tsv` or
            `adjusted/features/<test>.tsv`, and names as they were given.

        Example:
            >>> list(sphscan.open_results("results").features().columns[:5])
            ['chrom', 'start', 'end', 'name', 'n_sites']
        """
        if not self._summary_with(test)["account"]["features"]:
            raise UsageError("this scan was given no features.", self.folder)
        self._summary_with(test, "features" if adjusted else None)
        path = self._layout.adjusted_features(test) if adjusted else self._layout.features(test)
        wanted = None if region is None else _region(region)
        with file_errors_as_input_errors():
            table = _read_features(path, wanted)
            if wanted and table.empty:
                check_chromosome(self._layout, wanted.chrom)
        return table

    def variants(self, region: str | None = None) -> pd.DataFrame:
        """The annotations of the variants that the scan was given.

        Args:
            region: Read only the variants that start in it.

        Returns:
            A row for each record, in the file's order, with the columns of `variants/variants.parquet`.

        Raises:
            UsageError: If the scan was given no variants.

        Example:
            >>> results = sphscan.scan("model.mod", "alignment.maf.gz", out="again", variants="calls.vcf")
            >>> list(results.variants().columns[:6])
            ['chrom', 'start', 'ref', 'alt', 'ancestral', 'ancestral_probability']
        """
        if not (summary := self.summary).get("variants"):
            raise UsageError("this scan was given no variants.", self.folder)
        return self._table(summary, self._layout.variant_table, region, 1)

    def plot(self, region: str, out: File | None = None) -> "Figure":
        """Draws one region, as `sphscan plot` does.

        Args:
            region: The region. A chromosome's name stands for all its scored bases.
            out: A `.png`, `.svg` or `.pdf` file to write as well.

        Returns:
            A Matplotlib figure, which a notebook shows.

        Example:
            >>> figure = sphscan.open_results("results").plot("chr1:100-1400", out="region.pdf")
            >>> figure.axes[0].get_xlim() == (100, 1400)
            True
        """
        from sphscan.report.region import region_plot
        from sphscan.report.style import save_figure

        with file_errors_as_input_errors():
            figure = region_plot(self._layout, _region(region)).figure()
            if out is not None:
                save_figure(figure, as_path(out))
        return figure

    def _summary_with(self, test: str, adjusted_table: str | None = None) -> dict[str, Any]:
        summary = self.summary
        labels = list(summary["tests"])
        if test not in labels:
            hint = did_you_mean(str(test), labels) or f" It has {some_of(labels)}."
            raise UsageError(f"this scan has no test {test!r}.{hint}", self.folder)
        if adjusted_table and adjusted_table not in summary["tests"][test].get("adjusted", ()):
            if "adjusted" not in summary["tests"][ALL_BRANCHES]:
                raise UsageError(
                    "this scan has no adjusted scores. Scan again, with segments, to get them.", self.folder
                )
            raise UsageError(f"a lineage has no adjusted {adjusted_table}; see its segments.", self.folder)
        return summary

    def _table(
        self, summary: dict[str, Any], dataset: Path, region: str | None, row_length: int
    ) -> pd.DataFrame:
        wanted = None if region is None else _region(region)
        with file_errors_as_input_errors():
            self._check_tables(summary)
            table = read_table(dataset, wanted and wanted._replace(start=wanted.start - row_length + 1))
            if wanted and not table.num_rows:
                check_chromosome(self._layout, wanted.chrom)
        return table.to_pandas()

    def _check_tables(self, summary: dict[str, Any]) -> None:
        """Refuses a partly copied folder, which would silently give fewer rows."""
        layout = self._layout
        if (n_rows := count_rows(layout.sites)) != (n_scored := summary["account"]["bases"]["scored"]):
            raise InputError(
                f"this table has {n_rows:,} rows, but the scan scored {n_scored:,} bases.", layout.sites
            )
        datasets, texts = (
            list(map(layout.windows, summary["tests"])),
            list(map(layout.features, summary["tests"])),
        )
        if "adjusted" in summary["tests"][ALL_BRANCHES]:
            datasets += [layout.adjusted_sites, layout.adjusted_windows]
            texts += map(layout.adjusted_features, summary["tests"])
        for path in texts if summary["account"]["features"] else ():
            path.stat()
        parts = set(part_names(layout.sites))
        for dataset in datasets:
            if unmatched := sorted(parts.symmetric_difference(part_names(dataset))):
                raise InputError(
                    f"this folder and sites/ should have the same files, but differ in {some_of(unmatched)}.",
                    dataset,
                )


def _read_features(path: Path, wanted: Region | None) -> pd.DataFrame:
    """Reads a feature table, keeping names such as chromosome 1 or a gene called NA as text."""
    numbers = {name: kind for name, kind in COLUMN_TYPES.items() if name not in _TEXT_COLUMNS}
    types = {name: "int64" if pa.types.is_integer(kind) else "float64" for name, kind in numbers.items()}
    kept = []
    # pandas gets an open file, since it would take some paths for URLs.
    with path.open(encoding="utf-8", newline="") as file:
        try:
            for rows in pd.read_csv(
                file,
                sep="\t",
                dtype=types | dict.fromkeys(_TEXT_COLUMNS, str),
                keep_default_na=False,
                na_values=dict.fromkeys([*numbers, "top_branch"], ("",)),
                chunksize=_ROWS_AT_A_TIME,
            ):
                for name in rows.columns.intersection(_TEXT_COLUMNS):
                    rows[name] = rows[name].map(unguarded, "ignore").astype(rows[name].dtype)
                if wanted:
                    chrom, start, end = wanted
                    rows = rows[(rows["chrom"] == chrom) & (rows["start"] < end) & (rows["end"] > start)]
                kept.append(rows)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"this table has been changed since the scan wrote it ({error}).", path
            ) from None
    return pd.concat(kept, ignore_index=True)


def _region(text: str) -> Region:
    if not isinstance(text, str):
        raise UsageError(f"a region is text, such as 'chr1:1000-2000', not {text!r}.")
    return parse_region(text)
