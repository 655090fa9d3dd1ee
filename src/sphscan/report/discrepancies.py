"""The rate test's figure: each discrepancy in the alignment and in its replicates."""

from pathlib import Path

import numpy as np

from sphscan.report.style import INK, SERIES, save_figure, shortened, styled_figure
from sphscan.stats.rate_test import RateTest

_ROW_HEIGHT = 2.9
_MEANINGS = {"var": "T_var: variance of the number of substitutions", "disp": "T_disp: variance over mean"}


def write_discrepancies(tests: dict[str, RateTest], path: Path) -> None:
    """Writes a row of two panels for each named test."""
    with styled_figure(_ROW_HEIGHT * len(tests)) as figure:
        rows = figure.subplots(len(tests), 2, squeeze=False)
        for row, (name, test) in zip(rows, tests.items(), strict=True):
            for axes, statistic, p_value in zip(row, _MEANINGS, (test.ppp_var, test.ppp_disp), strict=True):
                observed = test.samples[f"t_{statistic}_observed"]
                predicted = test.samples[f"t_{statistic}_predicted"]
                n_bins = int(np.clip(np.sqrt(2 * len(observed)), 5, 50))
                edges = np.histogram_bin_edges(np.r_[observed, predicted], n_bins).tolist()
                axes.hist(observed, edges, histtype="stepfilled", color=SERIES[5], label="Observed")
                axes.hist(predicted, edges, histtype="step", color=INK, linewidth=1.2, label="Predicted")
                axes.set(xlabel=_MEANINGS[statistic], ylabel="Posterior samples")
                axes.set_title(f"{shortened(name)}: p = {p_value:.3g}")
        figure.axes[0].legend(loc="upper right")
        save_figure(figure, path)
