"""The paper's two ways of joining the three domains: for apneas, and for each inspiration and expiration."""

import numpy as np
from scipy.ndimage import binary_dilation

from polygraph.matching import one_to_one
from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import Indices, Mask, cover, runs
from polygraph.scoring.detectors.tracheal.envelopes import FRAMES_PER_BIN
from polygraph.scoring.settings.tracheal import TrachealSettings


def respiratory_status(domains: tuple[Indices, Indices, Indices], frames: int, settings: TrachealSettings) -> Floats:
    """Return the paper's Q for each bin: the weighted fraction of it that each domain's events cover."""
    covered = [cover(events, frames).reshape(-1, FRAMES_PER_BIN).mean(axis=1) for events in domains]
    return np.asarray(settings.weights) @ np.array(covered)


def silences(paused: Mask, sounding: Mask, lost: Mask) -> Indices:
    """Return the runs of paused bins, in frames, with their edges moved to the breath sounds on either side.

    A soft or short breath can leave Q under its threshold, so a burst that both airflow domains hear ends a pause too.
    """
    quiet = np.repeat(paused, FRAMES_PER_BIN)
    # The bin in which a sound ends, or the next begins, counts as breathing though part of it is silent.
    near = binary_dilation(quiet, iterations=FRAMES_PER_BIN - 1) & binary_dilation(sounding, iterations=FRAMES_PER_BIN)
    return runs((quiet | near) & ~sounding & ~lost)


def agreed_phases(
    domains: tuple[Indices, Indices, Indices], frame_s: float, settings: TrachealSettings
) -> tuple[Indices, Mask]:
    """Return the events whose middles two of the three domains put close together, in order and not overlapping.

    The flags say which of them both airflow domains heard.
    """
    envelope, power, cardiac = domains
    reach = settings.agreement_s / frame_s
    in_envelope, in_power = _pair(envelope, power, reach)
    alone = np.concatenate([np.delete(envelope, in_envelope, axis=0), np.delete(power, in_power, axis=0)])
    confirmed, _ = _pair(alone, cardiac, reach)
    found = [[*event, 1] for event in envelope[in_envelope].tolist()] + [
        [*event, 0] for event in alone[confirmed].tolist()
    ]

    kept: list[list[int]] = []
    for start, stop, by_both in sorted(found):
        if kept and start <= kept[-1][1]:
            kept[-1][1:] = max(kept[-1][1], stop), kept[-1][2] | by_both
        else:
            kept.append([start, stop, by_both])
    table = np.array(kept, np.int64).reshape(-1, 3)
    return table[:, :2], table[:, 2] > 0


def _pair(ours: Indices, theirs: Indices, reach: float) -> tuple[Indices, Indices]:
    """Pair events one to one, the nearest middles first. ``theirs`` are in order."""
    here, there = ours.mean(axis=1), theirs.mean(axis=1)
    bounds = zip(there.searchsorted(here - reach, "right"), there.searchsorted(here + reach), strict=True)
    near = [(abs(here[i] - there[j]), i, j) for i, (low, high) in enumerate(bounds) for j in range(low, high)]
    paired = one_to_one((i, j) for _, i, j in sorted(near))
    return np.array(list(paired), np.int64), np.array(list(paired.values()), np.int64)
