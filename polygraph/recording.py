"""A recording as the readers return it: channels in physical units on one clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

ROLES = (
    "nasal_pressure",
    "flow",
    "thermistor",
    "thorax",
    "abdomen",
    "rip_flow",
    "spo2",
    "acc_x",
    "acc_y",
    "acc_z",
    "audio",
    "tracheal_sound",
    "epiglottic_pressure",
    "position",
)


class Span(NamedTuple):
    """A stretch of time, in seconds from the start of the recording."""

    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Channel:
    """One signal. Sample ``i`` lies ``i / rate_hz`` seconds into the recording, and gaps hold NaN.

    Samples are fetched on demand, so that a night of sound never has to fit in memory.
    """

    label: str
    unit: str
    rate_hz: float
    size: int
    fetch: Callable[[int, int], Floats] = field(repr=False, compare=False)
    role: str | None = None
    transducer: str = ""  # the sensor, where the file names it

    @classmethod
    def from_array(
        cls, label: str, samples: ArrayLike, rate_hz: float, unit: str = "", role: str | None = None
    ) -> "Channel":
        """Wrap samples that are in memory already."""
        held = np.asarray(samples)
        return cls(label, unit, rate_hz, len(held), lambda start, stop: held[start:stop].astype(np.float64), role)

    def read(self, start: int = 0, stop: int | None = None) -> Floats:
        """Return samples ``start`` to ``stop`` in physical units, as a new array."""
        stop = self.size if stop is None else min(stop, self.size)
        return self.fetch(min(start, stop), stop)


def no_annotations() -> pd.DataFrame:
    return pd.DataFrame({"onset_s": np.empty(0), "duration_s": np.empty(0), "text": np.empty(0, dtype=object)})


@dataclass(frozen=True)
class Recording:
    """A night's channels. At most one channel has each role.

    ``name`` is the file's name without its folder, ``sha256`` the hash of its bytes, and ``origin`` says whether the
    signals were ``recorded`` or are ``synthetic``. ``start`` only serves to place events given in clock time.
    """

    name: str
    duration_s: float
    channels: tuple[Channel, ...]
    gaps: tuple[Span, ...] = ()
    warnings: tuple[str, ...] = ()
    annotations: pd.DataFrame = field(default_factory=no_annotations, repr=False)
    start: datetime | None = None
    sha256: str = ""
    origin: str = "recorded"

    def by_role(self, role: str) -> Channel | None:
        """Return the channel that serves as ``role``, if there is one."""
        return next((channel for channel in self.channels if channel.role == role), None)
