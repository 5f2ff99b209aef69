"""The ranges of a cohort, and the draw of each patient's traits from them."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator
from scipy.special import ndtr, ndtri

MOST_PATIENTS = 100_000
# A range reaches this many standard deviations to each side of its middle, and nothing is drawn outside it.
_REACH = 2.0


class Drawn(NamedTuple):
    """How a trait is named and drawn. That of a ``ratio`` is bell-shaped in its logarithm."""

    name: str
    unit: str
    digits: int
    ratio: bool


# Each trait has its own place in a patient's random numbers, so a new one goes at the end.
TRAITS = {
    "ahi": Drawn("AHI", "/h", 0, ratio=True),
    "pcrit_cmh2o": Drawn("Pcrit", " cmH2O", 2, ratio=False),
    "loop_gain": Drawn("loop gain", "", 2, ratio=True),
    "arousal_threshold": Drawn("arousal threshold", "", 2, ratio=True),
    "rem_ratio": Drawn("REM ratio", "", 1, ratio=True),
    "supine_ratio": Drawn("supine ratio", "", 1, ratio=True),
    "wake_pct": Drawn("time awake", " %", 0, ratio=False),
    "leak_lpm": Drawn("leak", " L/min", 0, ratio=False),
    "swallows_per_hour": Drawn("swallows", "/h", 0, ratio=False),
    "sighs_per_hour": Drawn("sighs", "/h", 0, ratio=False),
    "rate_per_min": Drawn("breathing rate", "/min", 1, ratio=False),
    "pressure_tolerance_cmh2o": Drawn("pressure tolerance", " cmH2O", 1, ratio=True),
    "seal_pressure_cmh2o": Drawn("seal pressure", " cmH2O", 1, ratio=True),
}

_Ahi = Annotated[float, Field(ge=1, le=100)]
_Pcrit = Annotated[float, Field(ge=-8, le=14)]
_LoopGain = Annotated[float, Field(ge=0.05, le=3)]
_Threshold = Annotated[float, Field(ge=1.02, le=4)]
_RemRatio = Annotated[float, Field(ge=0.1, le=20)]
_SupineRatio = Annotated[float, Field(ge=1, le=20)]
_Wake = Annotated[float, Field(ge=0, le=50)]
_UpTo120 = Annotated[float, Field(ge=0, le=120)]
_Sighs = Annotated[float, Field(ge=0, le=20)]
_Rate = Annotated[float, Field(ge=8, le=30)]
_Tolerance = Annotated[float, Field(ge=1, le=40)]
_Seal = Annotated[float, Field(ge=4, le=40)]


class Cohort(BaseModel):
    """The ``cohort`` of an experiment. Each trait is a range, or one value that every patient has.

    The first four ranges give the published medians and quartiles that ``docs/cohort.md`` lists. The rest are assumed,
    as is the strength of the correlation between Pcrit and the AHI.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    patients: int = Field(40, ge=2, le=MOST_PATIENTS)
    seed: int | None = Field(None, ge=0)
    hours: float = Field(8.0, ge=0.25, le=12)
    titrate: bool = False
    ahi: tuple[_Ahi, _Ahi] = (12, 80)
    pcrit_cmh2o: tuple[_Pcrit, _Pcrit] = (-5, 5.5)
    loop_gain: tuple[_LoopGain, _LoopGain] = (0.36, 1.1)
    arousal_threshold: tuple[_Threshold, _Threshold] = (1.1, 2.2)
    rem_ratio: tuple[_RemRatio, _RemRatio] = (0.75, 3)
    supine_ratio: tuple[_SupineRatio, _SupineRatio] = (1, 4)
    wake_pct: tuple[_Wake, _Wake] = (4, 20)
    leak_lpm: tuple[_UpTo120, _UpTo120] = (0, 48)
    swallows_per_hour: tuple[_UpTo120, _UpTo120] = (10, 50)
    sighs_per_hour: tuple[_Sighs, _Sighs] = (4, 16)
    rate_per_min: tuple[_Rate, _Rate] = (12, 18)
    pressure_tolerance_cmh2o: tuple[_Tolerance, _Tolerance] = (3.5, 7)
    seal_pressure_cmh2o: tuple[_Seal, _Seal] = (8, 18)
    pcrit_ahi_correlation: float = Field(0.5, ge=0, le=1)

    @field_validator(*TRAITS, mode="before")
    @classmethod
    def _one_value_is_a_range(cls, given: object) -> object:
        if isinstance(given, bool) or (isinstance(given, list) and len(given) != 2):
            raise ValueError("give one number, or a range as [lowest, highest] with decimal points")
        return (given, given) if isinstance(given, int | float | str) else given

    @field_validator(*TRAITS)
    @classmethod
    def _lower_first(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] > limits[1]:
            raise ValueError("give the lower limit first, then the upper")
        return limits

    def holding(self, traits: dict[str, float]) -> Self:
        """Return the cohort in which every patient has these ``traits``, as far as they are drawn at all."""
        return self.model_copy(update={key: (value, value) for key, value in traits.items() if key in TRAITS})

    def middle(self, trait: str) -> float:
        """Return the value that half of the patients are expected to lie under."""
        return self._at(trait, 0.5)

    def draw(self, number: int) -> dict[str, float]:
        """Return the traits of patient ``number``, which depend neither on ``patients`` nor on the other ranges."""
        scores = dict(zip(TRAITS, self.random(number, 0).standard_normal(len(TRAITS)), strict=True))
        tie = self.pcrit_ahi_correlation
        scores["pcrit_cmh2o"] = tie * scores["ahi"] + math.sqrt(1 - tie**2) * scores["pcrit_cmh2o"]
        return {trait: self._at(trait, _within_reach(score)) for trait, score in scores.items()}

    def random(self, number: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, number, purpose])

    def _at(self, trait: str, fraction: float) -> float:
        low, high = getattr(self, trait)
        value = low * (high / low) ** fraction if TRAITS[trait].ratio else low + fraction * (high - low)
        return float(min(max(round(value, 3), low), high))


def _within_reach(score: float) -> float:
    """Turn a normal score into a place from 0 to 1 under a bell whose tails are cut off."""
    tail = ndtr(-_REACH)
    return float(0.5 + ndtri(tail + (1 - 2 * tail) * ndtr(score)) / (2 * _REACH))
