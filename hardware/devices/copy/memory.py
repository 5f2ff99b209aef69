"""The rules and the state of a copy's law, laid out for compiled code.

A fit tries millions of sets of rules on the same breathing. So each field holds one value for each of `TRIALS` sets,
and the law has no branch that depends on a rule. The processor then takes several sets in one instruction.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hardware.devices.copy.dips import LEVEL_COUNT
from hardware.devices.copy.rules import NUMBERS

TRIALS = 32
# A tally remembers this many ticks.
TICKS = 256
RESPONSES = ("obstructive_apnea", "hypopnea", "flow_limitation", "snoring")
APNEA, HYPOPNEA, LIMITATION, SNORE = range(4)
# Apneas and hypopneas are counted together.
TALLY_OF = (0, 0, 1, 2)


def _fields(names: Iterable[str]) -> list[tuple[str, str, int]]:
    return [(name, "f4", TRIALS) for name in dict.fromkeys(names)]


_GENERAL = dict.fromkeys(section for section, _ in NUMBERS if section not in RESPONSES)
# ``target`` is where the pressure is rising to, and ``lasting`` the floor's height over the minimum. ``ahead`` is how
# much of the coming fall a step down has made already. ``apnea`` to ``length_s`` are of the dips in the last tick.
_LAW_STATE = (
    *("pressure", "target", "lasting", "hold_s", "search_hold_s", "fallen_s", "ahead", "rising", "unlocked_s"),
    *("barred_until_s", "last_event_s", "series_until_s", "series_from", "last_apnea", "last_apnea_s"),
    *("irregular", "leaking", "lowest", "allowed", "mean", "lag_gain", "floor_gain"),
    *("apnea", "central", "hypopnea", "length_s"),
)
LAW = np.dtype(
    [
        *((section, _fields(name for own, name in NUMBERS if own == section)) for section in _GENERAL),
        *_fields(_LAW_STATE),
        ("tick", "i4"),
    ]
)
# Since the last decision, ``found`` findings have come, and events had ``overlong`` tens of seconds beyond the first.
# ``levels`` is how far the threshold lies at each level of a dip. The flags are of all the trials together.
_RESPONSE_STATE = ("found", "overlong", "highest", "wanted", "most_steps", "amount", "length_s", "gain", "window_part")
RESPONSE = np.dtype(
    [
        *_fields([*(name for section, name in NUMBERS if section in RESPONSES), *_RESPONSE_STATE]),
        ("levels", "f4", (LEVEL_COUNT, TRIALS)),
        ("window_ticks", "i4", TRIALS),
        ("uses_level", "i4", LEVEL_COUNT),
        *((name, "i4") for name in ("matters", "waiting", "counts", "keeps_rising")),
    ]
)
# ``totals`` is a ring of the running ``total``, and ``spent`` the total at which the count last began again.
TALLY = np.dtype(
    [*_fields(("total", "spent", "before", "unlocked_s")), ("totals", "f4", (TICKS, TRIALS)), ("last_tick", "i4")]
)


class Memory(NamedTuple):
    """For each batch of `TRIALS` sets of rules: a `LAW`, and a `RESPONSE` for each of `RESPONSES`."""

    laws: NDArray
    responses: NDArray


def _place(section: str, name: str) -> int:
    """Return where a number's first trial lies, when a batch's records are seen as floats."""
    if section in RESPONSES:
        return RESPONSE.fields[name][1] // 4 + RESPONSES.index(section) * RESPONSE.itemsize // 4  # type: ignore[index]
    return (LAW.fields[section][1] + LAW[section].fields[name][1]) // 4  # type: ignore[index]


_OF_RESPONSE = np.array([section in RESPONSES for section, _ in NUMBERS])
_PLACES = np.array([_place(*key) for key in NUMBERS])


def new_memory(numbers: NDArray[np.float64]) -> Memory:
    """Lay out ``numbers``, which has a row of `NUMBERS` for each set of rules."""
    batches = -(-len(numbers) // TRIALS)
    memory = Memory(np.zeros(batches, LAW), np.zeros((batches, len(RESPONSES)), RESPONSE))
    batch, trial = np.divmod(np.arange(len(numbers))[:, None], TRIALS)
    for records, own in zip(memory, (~_OF_RESPONSE, _OF_RESPONSE), strict=True):
        records.view(np.float32).reshape(batches, -1)[batch, _PLACES[own] + trial] = numbers[:, own]
    return memory
