"""A copy's file: its rules, the runs that they were fitted to, and how near they came."""

import json
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError

from hardware.devices.copy.format1 import from_format_1
from hardware.devices.copy.rules import Rules, Section
from hardware.errors import SetupError

FORMAT_VERSION = 2
# The built-in models differ from each other by about 1 cmH2O, and on real nights a copy's error is often several
# times its held-out one.
RANKING_RMS_CMH2O, RANKING_FITTED_RMS_CMH2O = 0.5, 1.0
RANKING_HELD_OUT_H = 1 / 3
_LARGEST_BYTES = 1_000_000


class Accuracy(Section):
    """A copy against its original, in closed loop on the twin, on breathing that was held out of the fit.

    ``rms_cmh2o`` and ``bias_cmh2o`` are of the pressure's one-minute means. ``constant_rms_cmh2o`` is what the best
    fixed pressure would get. ``fitted_rms_cmh2o`` is the error on the breathing that was fitted, in open loop.
    """

    rms_cmh2o: float = Field(ge=0)
    bias_cmh2o: float
    constant_rms_cmh2o: float = Field(ge=0)
    fitted_rms_cmh2o: float = Field(ge=0)
    held_out_h: float = Field(ge=0)
    fitted_h: float = Field(ge=0)

    @property
    def doubt(self) -> str | None:
        """Why the copy is too poor to rank with, if it is."""
        if self.rms_cmh2o > RANKING_RMS_CMH2O:
            return f"its held-out error is {self.rms_cmh2o:.2f} cmH2O RMS, and the limit is {RANKING_RMS_CMH2O:g}"
        if self.fitted_rms_cmh2o > RANKING_FITTED_RMS_CMH2O:
            return (
                f"its rules miss even the breathing that they were fitted to by {self.fitted_rms_cmh2o:.2f} cmH2O RMS"
            )
        if self.held_out_h < RANKING_HELD_OUT_H:
            return f"it was judged on only {60 * self.held_out_h:.0f} min of breathing; give it a longer run"
        if self.constant_rms_cmh2o <= RANKING_RMS_CMH2O:
            return "the original hardly moved in the held-out breathing, so a fixed pressure would pass the test too"
        return None

    @property
    def good_enough_to_rank(self) -> bool:
        return self.doubt is None


class Original(Section):
    """The device that was copied, as its runs name it, and where they were played."""

    device: str
    rigs: tuple[Literal["twin", "emulator", "hardware"], ...] = Field(min_length=1)
    runs: tuple[str, ...]


class CopyFile(Section):
    """The contents of the file that ``apap-bench copy`` writes."""

    format_version: Literal[2] = 2
    original: Original
    accuracy: Accuracy
    rules: Rules

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a copy of any released format version."""
        try:
            with Path(path).expanduser().open("rb") as file:
                return cls.parse(file.read(_LARGEST_BYTES), str(path))
        except OSError as error:
            raise SetupError(f"{path}: cannot read this copy of a device: {error.strerror}") from None

    @classmethod
    def parse(cls, content: bytes, name: str) -> Self:
        """Do as `load` does, with the content of the file ``name``."""
        try:
            stored = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise SetupError(f"{name}: not a copy of a device: it is not valid JSON ({error})") from None
        if not (isinstance(stored, dict) and "rules" in stored and "format_version" in stored):
            raise SetupError(f"{name}: not a copy of a device; give the file that `apap-bench copy` wrote")
        if stored["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise SetupError(
                f"{name}: copy format {stored['format_version']!r} is unknown to this release, which reads up to "
                f"{FORMAT_VERSION}"
            )
        try:
            return cls.model_validate_json(
                json.dumps(from_format_1(stored) if stored["format_version"] == 1 else stored)
            )
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise SetupError(f"{name}: {'.'.join(map(str, first['loc']))}: {cause}") from None

    def text(self) -> str:
        """Return the file, which holds the limits and every other number that is not its default."""
        rules = (
            {"limits": None} | self.rules.model_dump(exclude_defaults=True) | {"limits": self.rules.limits.model_dump()}
        )
        return json.dumps(self.model_dump() | {"rules": rules}, indent=1, ensure_ascii=False) + "\n"

    def notice(self, name: str) -> str:
        """Say what the device ``name`` is, and how far it can be trusted."""
        rigs = " and the ".join(self.original.rigs)
        return (
            f"{name} is a copy of {self.original.device}, fitted to runs on the {rigs}. "
            f"On {60 * self.accuracy.held_out_h:.0f} min of breathing that was held out of the fit, its pressure was "
            f"{self.accuracy.rms_cmh2o:.2f} cmH2O RMS from the original's. Expect more over a patient's whole night."
        )

    def warnings(self, name: str) -> list[str]:
        doubt = self.accuracy.doubt
        return [f"{name} is too poor a copy to rank with: {doubt}."] if doubt else []
