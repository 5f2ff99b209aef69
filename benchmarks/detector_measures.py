"""The measures by which detectors are compared. Counts add up over recordings, and ratios are taken last."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import Indices, Mask
from polygraph.scoring.detectors.template import overlap

SYNTHETIC_NIGHTS = ("osa-moderate", "osa-severe", "central", "flow-limitation", "healthy")
TOLERANCE_S = 0.5
CYCLE_OVERLAP = 0.8


def pair_times(found_s: ArrayLike, true_s: ArrayLike, tolerance_s: float = TOLERANCE_S) -> Indices:
    """Return rows of a position in each of two sorted lists, paired one to one within the tolerance."""
    found, true = np.asarray(found_s).tolist(), np.asarray(true_s).tolist()
    pairs, i, j = [], 0, 0
    while i < len(found) and j < len(true):
        if abs(found[i] - true[j]) <= tolerance_s:
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif found[i] < true[j]:
            i += 1
        else:
            j += 1
    return np.array(pairs, np.int64).reshape(-1, 2)


def count_times(found_s: "Floats | pd.Series", true_s: "Floats | pd.Series") -> Counter[str]:
    return Counter(hits=len(pair_times(found_s, true_s)), found=len(found_s), true=len(true_s))


def count_cycles(found: pd.DataFrame, true: pd.DataFrame) -> Counter[str]:
    """BreathFinder's evaluation: a breath is found if a detection overlaps it by more than 80 %.

    Such a detection holds the breath's middle, so of the paper's overlap matrix only that entry is needed.
    """
    ours, theirs = (np.column_stack([rows["onset_s"], rows["onset_s"] + rows["ttot_s"]]) for rows in (found, true))
    holder = np.searchsorted(ours[:, 0], theirs.mean(axis=1)) - 1
    hits = sum(at >= 0 and overlap(ours[at], span) > CYCLE_OVERLAP for at, span in zip(holder, theirs, strict=True))
    return Counter(hits=int(hits), found=len(ours), true=len(theirs))


def f1(counts: Counter[str]) -> float:
    return 2 * counts["hits"] / max(counts["found"] + counts["true"], 1)


def count_samples(found: Mask, true: Mask) -> Counter[str]:
    cells = {"tp": found & true, "fn": ~found & true, "fp": found & ~true, "tn": ~found & ~true}
    return Counter({name: int(cell.sum()) for name, cell in cells.items()})


def six_measures(counts: Counter[str]) -> list[float]:
    """Return Kim's sensitivity, specificity, positive and negative predictivity, accuracy and AUC, in per cent.

    The AUC of a yes-or-no detector is the mean of the first two, as in their tables.
    """
    tp, fn, fp, tn = (counts[name] for name in ("tp", "fn", "fp", "tn"))
    parts = ((tp, fn), (tn, fp), (tp, fp), (tn, fn), (tp + tn, fp + fn))
    percentages = [100 * right / (right + wrong) if right + wrong else np.nan for right, wrong in parts]
    return [*percentages, (percentages[0] + percentages[1]) / 2]
