"""The ASL's interactive mode: one parametric breath, repeated until `ic` changes it."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware.twin.physics import RATE_HZ

# name: (lowest, highest). The first two are those of the one known client.
RANGES = {
    "rate": (3.0, 150.0),
    "insp_pmus": (0.0, 150.0),
    **dict.fromkeys(("insp_risetime", "insp_hold", "insp_releasetime"), (0.0, 100.0)),
}
# These are taken only at zero.
PASSIVE = ("exp_pmus", "exp_risetime", "exp_hold", "exp_releasetime", "pause", "triggertime")
MECHANICS = ("rt", "rt_out", "c1", "c2", "r1", "r2", "r1_out", "r2_out")

Parameters = dict[str, float]


def of_model(rate_per_min: float, pmus_cmh2o: float) -> Parameters:
    """Return the breath of a parametric model. Only its rate and its inspiratory effort are read from the file."""
    times_pct = {"insp_risetime": 30.0, "insp_hold": 0.0, "insp_releasetime": 10.0}
    return {"rate": rate_per_min, "insp_pmus": pmus_cmh2o, **times_pct}


def effort_fraction(parameters: Parameters) -> float:
    return (parameters["insp_risetime"] + parameters["insp_hold"] + parameters["insp_releasetime"]) / 100


def muscle_pressure(parameters: Parameters) -> NDArray[np.float64]:
    """Return a breath at the plant's rate. Its curve is not known: here the rise and the release are quarter sines."""
    percent = np.arange(round(60 / parameters["rate"] * RATE_HZ)) / RATE_HZ * parameters["rate"] / 60 * 100
    rise, hold, release = (parameters[f"insp_{name}"] for name in ("risetime", "hold", "releasetime"))
    risen = np.sin(math.pi / 2 * np.clip(percent / max(rise, 1e-9), 0, 1))
    released = np.sin(math.pi / 2 * np.clip((percent - rise - hold) / max(release, 1e-9), 0, 1))
    return -parameters["insp_pmus"] * (risen - released)


class Interactive:
    """A change reaches the breath that starts ``delay`` breaths later. At 0 that is the one under way."""

    def __init__(self, parameters: Parameters, delay: int) -> None:
        self.latest = parameters
        self._on_their_way = deque([parameters] * max(delay - 1, 0))

    def next_breath(self) -> Parameters:
        self._on_their_way.append(self.latest)
        return self._on_their_way.popleft()
