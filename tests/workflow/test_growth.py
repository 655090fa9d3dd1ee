"""Work that must grow no faster than the input. It is counted here, and timed in `benchmarks.growth`."""

import cProfile
import pstats
from pathlib import Path

import pandas as pd
import pytest

from sphscan.pipeline.score import stage as score_stage
from sphscan.stats import interval_sums

pytestmark = pytest.mark.slow


def test_each_further_file_costs_the_same(scan):
    def n_calls(n_files):
        names = [f"gene{number}.fa" for number in range(n_files)]
        for name in names:
            Path(name).write_text(">a\nACGT\n>b\nACGA\n>c\nTCGA\n")
        with cProfile.Profile() as profile:
            stages = scan("--threads 1", files=" ".join(["model.mod", *names]))
        assert stages.count("ingest") == 1
        assert pd.read_parquet("out/sites").chrom.nunique() == n_files
        return pstats.Stats(profile).total_calls

    _, few, more, most = map(n_calls, (5, 10, 210, 410))
    assert most - more < 1.05 * (more - few)


def test_overlapping_features_do_not_cost_their_summed_length(scan, monkeypatch):
    additions, real = [], interval_sums.add_intervals

    def counting(terms, offset, firsts, ends, sums):
        lengths = ends.clip(max=offset + terms.shape[1]) - firsts.clip(offset)
        additions.append(lengths.clip(0).sum())
        real(terms, offset, firsts, ends, sums)

    for module in (interval_sums, score_stage):
        monkeypatch.setattr(module, "add_intervals", counting)

    def n_additions(n_features):
        additions.clear()
        Path("f.bed").write_text("".join(f"chr1\t{n}\t{19_000 + n}\n" for n in range(n_features)))
        scan("--features f.bed --subtree ab --regions chr1")
        return sum(additions)

    # Site by site, each of two tests would add 19,000 terms for a feature.
    assert 0 < n_additions(1001) - n_additions(1) < 1000 * 2 * 19_000 / 50
