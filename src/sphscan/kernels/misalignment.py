"""Finds the stretches in which one side of a branch is not the other's orthologue.

A quick scan of each branch's differences gives candidates. Each is then scored letter by letter, also
against the hypothesis that all branches are fast there.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.byte_vectors import (
    MASK_WIDTH,
    Words,
    count_bits,
    first_bits,
    highest_bit,
    lowest_bit,
)
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.parsimony import (
    ALIGNED,
    AMBIGUOUS,
    COUNTED,
    DIFFERS,
    GROUP_BITS,
    TESTED,
    Comparison,
    compare_columns,
    make_comparison,
)
from sphscan.kernels.simd import (
    LANE_BYTES,
    SINGLES,
    address,
    advance,
    aligned_zeros,
    at_least,
    bits_below,
    load_lanes,
    splat,
    splat_lanes,
    store,
    where,
)
from sphscan.phylo.alphabet import MISSING

Singles = NDArray[np.float32]

# The hypotheses come side by side: first those of misalignment, then those of acceleration.
N_HYPOTHESES, N_MISALIGNED = LANE_BYTES // 4, 2
_NODE, _FIRST, _END, _HYPOTHESIS = range(4)
_MAX_ROUNDS = 4
_NO_SCORES = np.zeros(N_HYPOTHESES, np.float32)


class Rules(NamedTuple):
    pairs: Integers
    lengths: Singles  # [node]
    is_below: NDArray[np.bool_]  # [node, tip]
    reference: int  # Its tip, or -1.
    scores: Singles  # [level, ambiguous, differs, hypothesis]: log-likelihood ratios against neutrality.
    min_score: float
    rival_penalty: float  # What a hypothesis of acceleration pays.
    untested_penalty: float  # What a candidate pays for each column that says nothing of its branch.


class Workspace(NamedTuple):
    """Room for one window."""

    comparison: Comparison
    steps: Singles  # [difference, 2, hypothesis]: the score since the last difference, and its own.
    step_columns: Integers  # [difference]
    candidates: Integers  # [candidate, 4]
    n_candidates: Integers  # [1]
    totals: Singles  # [column, hypothesis]: the scores of all branches, for the words that are needed.
    has_totals: NDArray[np.bool_]  # [word]
    sums: Singles  # [2, hypothesis]: a candidate's scores on its own branch, and on all.
    masked: Words  # [tip, word]


def make_workspace(n_nodes: int, n_tips: int, n_columns: int) -> Workspace:
    comparison = make_comparison(n_nodes, n_columns)
    n_words = comparison.planes.shape[2]
    return Workspace(
        comparison,
        aligned_zeros((n_words * MASK_WIDTH, 2, N_HYPOTHESES), np.float32),
        np.empty(n_words * MASK_WIDTH, np.int64),
        np.empty((N_MISALIGNED * n_nodes * n_words, 4), np.int64),
        np.empty(1, np.int64),
        np.empty((n_words * MASK_WIDTH, N_HYPOTHESES), np.float32),
        np.empty(n_words, bool),
        np.empty((2, N_HYPOTHESES), np.float32),
        np.empty((n_tips, n_words), np.int64),
    )


@helper
def _within(word: int, first: int, end: int) -> int:
    """A word's bits for the columns from `first` up to `end`, which must overlap it."""
    return first_bits(end - word * MASK_WIDTH) & ~first_bits(max(first - word * MASK_WIDTH, 0))


@helper
def _words(first: int, end: int) -> range:
    return range(first // MASK_WIDTH, (end + MASK_WIDTH - 1) // MASK_WIDTH)


@helper
def _close(work: Any, node: int, hypothesis: int, first: int, end: int) -> None:
    """Adds a candidate. There is room for one of each hypothesis in every word of every branch."""
    count = work.n_candidates[0]
    if count < len(work.candidates):
        found, work.n_candidates[0] = work.candidates[count], count + 1
        found[_NODE], found[_HYPOTHESIS], found[_FIRST], found[_END] = node, hypothesis, first, end


@helper
def _extend(work: Any, node: int, hypothesis: int, run: Any, column: int, steps: Any, min_score: Any) -> Any:
    """Takes a run, as (height, first column, peak, end), over some matches and the difference at `column`.

    The peak is 0 until the run reaches `min_score`. It then lasts until it has lost as much again.
    """
    (height, first, peak, end), zero = run, np.float32(0)
    height += steps[0]
    if peak > 0 and height < peak - min_score:
        _close(work, node, hypothesis, first, end)
        height = peak = zero
    first = column if height <= 0 else first
    height = max(height, zero) + steps[1]
    if height > min_score and height > peak:
        peak, end = height, column + 1
    return height, first, peak, end


@helper
def _list_steps(rules: Any, work: Any, node: int, n_words: int) -> int:
    """Lists a branch's differences, and returns their number, or 0 if no run of them reaches `min_score`.

    To save time, a match takes the distance of the next difference, and an ambiguous one counts as untested.
    """
    planes, levels = work.comparison.planes[node], address(work.comparison.levels[node])
    table, steps, columns = address(rules.scores), address(work.steps), address(work.step_columns)
    untested_penalty = np.float32(rules.untested_penalty)
    heights = peaks = zeros = load_lanes(address(_NO_SCORES), 0)
    n_earlier = n_at_last = np.int64(0)  # The matches before this word, and before the last difference.
    count, last = 0, np.int64(-1)
    for word in range(n_words):
        differs, ambiguous = address(planes[DIFFERS])[word], address(planes[AMBIGUOUS])[word]
        matches = address(planes[TESTED])[word] & ~(ambiguous | differs)
        while differs:
            bit, n_before = lowest_bit(differs), n_earlier + count_bits(matches & (differs ^ differs - 1))
            column, n_matches = word * MASK_WIDTH + bit, np.float32(n_before - n_at_last)
            cost = (np.float32(column - last - 1) - n_matches) * untested_penalty
            same = advance(table, np.int64(levels[column >> GROUP_BITS]) * 4 * N_HYPOTHESES)
            down = splat_lanes(n_matches) * load_lanes(same, 0) - splat_lanes(cost)
            up = load_lanes(same, (2 * (ambiguous >> bit & 1) + 1) * N_HYPOTHESES)
            heights = at_least(heights + down, zeros) + up
            peaks = at_least(heights, peaks)
            store(steps, 2 * count * N_HYPOTHESES, down)
            store(steps, (2 * count + 1) * N_HYPOTHESES, up)
            columns[count], count = column, count + 1
            differs, n_at_last, last = differs & differs - 1, n_before, column
        n_earlier += count_bits(matches)
    reached = bits_below(splat_lanes(np.float32(rules.min_score)), peaks)
    return count if reached & first_bits(N_MISALIGNED) else 0


@helper
def _scan(rules: Any, work: Any, node: int, n_words: int) -> None:
    """Adds a branch's best runs to the candidates."""
    min_score = np.float32(rules.min_score)
    mild = severe = (np.float32(0), 0, np.float32(0), 0)
    for step in range(_list_steps(rules, work, node, n_words)):
        column, down, up = work.step_columns[step], address(work.steps[step, 0]), address(work.steps[step, 1])
        mild = _extend(work, node, 0, mild, column, (down[0], up[0]), min_score)
        severe = _extend(work, node, 1, severe, column, (down[1], up[1]), min_score)
    for hypothesis, (_, first, peak, end) in enumerate((mild, severe)):
        if peak > 0:
            _close(work, node, hypothesis, first, end)


@helper
def _letter_scores(rules: Any, comparison: Any, node: int, word: int, bit: int) -> Any:
    planes = comparison.planes[node, :, word]
    level = comparison.levels[node, (word * MASK_WIDTH + bit) >> GROUP_BITS]
    kind = 4 * np.int64(level) + 2 * (planes[AMBIGUOUS] >> bit & 1) + (planes[DIFFERS] >> bit & 1)
    return load_lanes(address(rules.scores), kind * N_HYPOTHESES)


@helper
def _add_to_totals(rules: Any, work: Any, node: int, word: int, bits: int, takes_away: bool) -> None:
    totals = address(work.totals)
    while bits:
        bit, bits = lowest_bit(bits), bits & bits - 1
        at = (word * MASK_WIDTH + bit) * N_HYPOTHESES
        total, own = load_lanes(totals, at), _letter_scores(rules, work.comparison, node, word, bit)
        store(totals, at, total - own if takes_away else total + own)


@helper
def _branch_scores(rules: Any, work: Any, node: int, first: int, end: int) -> Any:
    total = load_lanes(address(_NO_SCORES), 0)
    for word in _words(first, end):
        bits = work.comparison.planes[node, TESTED, word] & _within(word, first, end)
        while bits:
            bit, bits = lowest_bit(bits), bits & bits - 1
            total = total + _letter_scores(rules, work.comparison, node, word, bit)
    return total


@helper
def _tree_scores(rules: Any, work: Any, first: int, end: int) -> Any:
    planes, total = work.comparison.planes, load_lanes(address(_NO_SCORES), 0)
    for word in _words(first, end):
        if not work.has_totals[word]:
            work.has_totals[word] = True
            work.totals[word * MASK_WIDTH : (word + 1) * MASK_WIDTH] = 0
            for node in range(len(planes) - 1):
                _add_to_totals(rules, work, node, word, planes[node, COUNTED, word], False)
    for column in range(first, end):
        total = total + load_lanes(address(work.totals), column * N_HYPOTHESES)
    return total


@helper
def _is_misaligned(rules: Any, sums: Singles, hypothesis: int) -> bool:
    """Compares the best fits with and without misalignment. In both, all orthologues may be fast.

    Without it, the branch may be one step faster than the rest: its chance of a difference is not exact.
    """
    without = with_it = 0.0
    for rate in range(N_MISALIGNED, N_HYPOTHESES):
        others = sums[1, rate] - sums[0, rate] - rules.rival_penalty
        own = max(sums[0, rate], sums[0, min(rate + 1, N_HYPOTHESES - 1)])
        without, with_it = max(without, others + own), max(with_it, others)
    return bool(sums[0, hypothesis] + with_it - without > rules.min_score)


@helper
def _judge(rules: Any, work: Any, node: int, first: int, end: int, hypothesis: int) -> bool:
    """Masks a candidate's side with the fewer letters, if it is misaligned."""
    planes, is_below = work.comparison.planes, rules.is_below[node]
    store(address(work.sums), 0, _branch_scores(rules, work, node, first, end))
    if work.sums[0, hypothesis] <= rules.min_score:
        return False
    # Most stretches are too different for any rate, and the other branches need not be scored.
    rival = np.float32(0)
    for rate in range(N_MISALIGNED, N_HYPOTHESES):
        rival = max(rival, work.sums[0, rate])
    if work.sums[0, hypothesis] - rival <= rules.min_score:
        store(address(work.sums), N_HYPOTHESES, _tree_scores(rules, work, first, end))
        if not _is_misaligned(rules, work.sums, hypothesis):
            return False
    below = beyond = 0
    for word in _words(first, end):
        columns = planes[node, TESTED, word] & _within(word, first, end)
        for tip in range(len(is_below)):
            n_letters = count_bits(planes[tip, ALIGNED, word] & columns)
            below, beyond = below + n_letters * is_below[tip], beyond + n_letters * (not is_below[tip])
    side = below < beyond or (below == beyond and not (rules.reference >= 0 and is_below[rules.reference]))
    for word in _words(first, end):
        columns, fresh = _within(word, first, end), 0
        for tip in range(len(is_below)):
            if is_below[tip] == side:
                fresh |= columns & ~work.masked[tip, word]
                work.masked[tip, word] |= columns
        # The other candidates are judged without this one, which its twin may have taken away already.
        if work.has_totals[word]:
            _add_to_totals(rules, work, node, word, planes[node, TESTED, word] & fresh, True)
        planes[node, TESTED, word] &= ~columns
        planes[node, COUNTED, word] &= ~columns
    return True


@helper
def _judge_candidates(rules: Any, work: Any) -> int:
    """Returns how many it masked. The milder hypothesis goes first, since its runs contain the other's."""
    n_masked = 0
    for hypothesis in range(N_MISALIGNED):
        for place in range(work.n_candidates[0]):
            each = work.candidates[place]
            if each[_HYPOTHESIS] == hypothesis and _judge(
                rules, work, each[_NODE], each[_FIRST], each[_END], hypothesis
            ):
                each[_HYPOTHESIS], n_masked = -1, n_masked + 1
    return n_masked


@helper
def _mask_minorities(rules: Any, work: Any, n_words: int) -> None:
    """Where most letters are masked, the rest are seldom orthologues either. The reference is spared."""
    one, zero = splat(np.float32(1)), splat(np.float32(0))
    for word in range(n_words):
        outvoted = masked = 0
        for tip in range(len(work.masked)):
            masked |= work.masked[tip, word]
        for lane in range(0, MASK_WIDTH if masked else 0, SINGLES):
            balance = zero
            for tip in range(len(work.masked)):
                vote = where(work.masked[tip, word] >> lane, zero - one, one)
                balance = balance + where(work.comparison.planes[tip, ALIGNED, word] >> lane, vote, zero)
            outvoted |= bits_below(balance, zero) << lane
        for tip in range(len(work.masked) if outvoted else 0):
            work.masked[tip, word] |= outvoted if tip != rules.reference else 0


@helper
def _list_runs(work: Any, first: int, end: int, origin: int, out: Integers, count: int) -> int:
    """Adds each tip's masked runs between two columns to `out`, from their first letter to their last."""
    for tip in range(len(work.masked)):
        is_open = False
        for word in _words(first, end):
            masked, at = work.masked[tip, word] & _within(word, first, end), origin + word * MASK_WIDTH
            is_open = is_open and masked & 1 == 1
            while masked:
                run = masked & ~(masked + (masked & -masked))
                masked &= ~run
                letters = run & work.comparison.planes[tip, ALIGNED, word]
                if letters:
                    if not is_open and count < len(out):
                        out[count, 0], out[count, 1], out[count, 3] = tip, at + lowest_bit(letters), 0
                    count, is_open = count + (not is_open), True
                    if count <= len(out):
                        out[count - 1, 2] = at + highest_bit(letters) + 1
                        out[count - 1, 3] += count_bits(letters)
                is_open = is_open and run < 0  # It reaches the word's last bit.
    return count


@kernel
def find_stretches(rules: Rules, codes: Codes, windows: Integers, work: Workspace, out: Integers) -> int:
    """Fills `out` with rows (tip, first column, end, letters) as far as it goes, and returns their number.

    A row of `windows` has four columns: the start of its context, its own start and end, and the end of its
    context. `codes` has 64 spare columns.
    """
    count = 0
    for window in range(len(windows)):
        origin, stop = windows[window, 0], windows[window, 3]
        compare_columns(rules.pairs, rules.lengths, codes, origin, stop, work.comparison)
        n_words, work.n_candidates[0] = len(_words(0, stop - origin)), 0
        for node in range(2 * len(rules.pairs)):
            _scan(rules, work, node, n_words)
        work.has_totals[:n_words] = False
        work.masked[:, :n_words] = 0
        # With the worst rows gone, the rest of the tree looks slower, and further rows stand out.
        for _ in range(_MAX_ROUNDS):
            if not _judge_candidates(rules, work):
                break
        _mask_minorities(rules, work, n_words)
        count = _list_runs(work, windows[window, 1] - origin, windows[window, 2] - origin, origin, out, count)
    return count


@kernel
def score_branches(
    rules: Rules,
    codes: Codes,
    spans: Integers,
    nodes: Integers,
    hypothesis: int,
    work: Workspace,
    out: Floats,
) -> None:
    """Sums one hypothesis' scores on the branches above `nodes`, over each span of columns."""
    for span in range(len(spans)):
        first, end = spans[span, 0], spans[span, 1]
        compare_columns(rules.pairs, rules.lengths, codes, first, end, work.comparison)
        out[span] = 0
        for place in range(len(nodes)):
            store(address(work.sums), 0, _branch_scores(rules, work, nodes[place], 0, end - first))
            out[span] += work.sums[0, hypothesis]


@kernel
def blank_stretches(tips: Integers, firsts: Integers, ends: Integers, codes: Codes) -> None:
    for stretch in range(len(tips)):
        codes[tips[stretch], firsts[stretch] : ends[stretch]] = MISSING
