"""The settings of ``copy:file=FILE.json``."""

from base64 import b32decode, b32encode
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hardware.devices.copy.file import CopyFile
from hardware.devices.copy.rules import HIGHEST_CMH2O, Limits, Rules
from hardware.devices.protocol import Device


class CopySettings(BaseModel):
    """``min`` and ``max`` replace the limits that the original was set to.

    ``content`` is the file itself, encoded, for a computer that does not have it.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    file: str
    min: float | None = Field(None, ge=4, le=HIGHEST_CMH2O, strict=True)
    max: float | None = Field(None, ge=4, le=HIGHEST_CMH2O, strict=True)
    content: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_a_file(cls, given: dict[str, object]) -> dict[str, object]:
        if "file" not in given:
            raise ValueError("name the file that `apap-bench copy` wrote, as in copy:file=FILE.json")
        return given

    def stored(self) -> CopyFile:
        if self.content is None:
            return CopyFile.load(self.file)
        return CopyFile.parse(b32decode(self.content), self.file)

    def with_content(self) -> Self:
        return self.model_copy(update={"content": b32encode(self.stored().model_dump_json().encode()).decode()})

    def rules(self) -> Rules:
        """Return the file's rules, within the limits that are given here."""
        rules = self.stored().rules
        limits = rules.limits
        lowest, highest = self.min or limits.min_cmh2o, self.max or limits.max_cmh2o
        start = min(limits.start_cmh2o, lowest) if limits.ramp_s else limits.start_cmh2o + lowest - limits.min_cmh2o
        changed = {"start_cmh2o": min(max(start, 0.0), highest), "min_cmh2o": lowest, "max_cmh2o": highest}
        return rules.model_copy(update={"limits": Limits(**limits.model_dump() | changed)})


def make_copy(**settings: object) -> Device:
    """Return the device. Its compiled rules are loaded only now, so that a page can describe a copy without them."""
    from hardware.devices.copy.device import Copy

    return Copy(CopySettings.model_validate(settings).rules())
