"""A rig file: which bench to use, what it may be asked for, and how its instruments are reached."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from hardware.devices.registry import BUILT_IN, DEFAULT_SPEC, parse_spec
from hardware.devices.settings import AutoSettings, FixedSettings
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, LungSettings
from hardware.drivers.transcript import Session
from hardware.protocols import Limits, RigKind, WatchSettings
from hardware.twin.parameters import TwinParameters
from polygraph.calibration import LungModel

_INSTRUMENTS = ("lung", "chamber", "acquisition")


class RigFile(BaseModel):
    """The contents of ``rig.yaml``. With no keys at all it is the twin."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format_version: Literal[1] = 1
    kind: RigKind = "twin"
    calibration: Path | None = None
    limits: Limits = Limits()
    lung_model: LungModel = LungModel()
    watch: WatchSettings = WatchSettings()
    twin: TwinParameters = TwinParameters()
    lung: LungSettings = LungSettings()
    chamber: ChamberSettings = ChamberSettings()
    acquisition: AcquisitionSettings = AcquisitionSettings()

    @model_validator(mode="before")
    @classmethod
    def _emulator_has_a_piston(cls, keys: Any) -> Any:
        """DEMO is the safe default for hardware. On the emulator, a file that names no simulator means its lung."""
        if isinstance(keys, dict) and keys.get("kind") == "emulator" and isinstance(keys.get("lung", {}), dict):
            return keys | {"lung": {"identity": "COM1"} | keys.get("lung", {})}
        return keys

    @model_validator(mode="after")
    def _kind_is_said(self) -> Self:
        """A file that describes instruments must not fall back on the twin without a word."""
        described = [name for name in _INSTRUMENTS if name in self.model_fields_set]
        if described and "kind" not in self.model_fields_set:
            raise ValueError(f"kind: missing; with a {described[0]} section, say hardware, emulator or twin")
        return self

    def relative_to(self, folder: Path) -> Self:
        """Return the rig with its paths taken from ``folder``, the rig file's."""
        calibration = self.calibration and folder / self.calibration.expanduser()
        sections = {name: getattr(self, name).relative_to(folder) for name in _INSTRUMENTS}
        return self.model_copy(update={"calibration": calibration, **sections})

    def new_session(self, out: Path | None, *, holds_patient: bool) -> Session | None:
        """Begin the instruments' transcripts under ``out``, or else beside the rig file if it was read from one."""
        parent = out or self.lung.rig_folder
        return None if parent is None else Session.begin(parent, holds_patient=holds_patient)

    def limits_for(self, device: str | None) -> Limits:
        """Return the limits with the highest pressure of ``device``, where its ``pressure`` or ``max`` tells that."""
        highest = _highest_pressure(device or DEFAULT_SPEC)
        if highest is None:
            return self.limits
        # On the emulator the spec is only a label, and the rig file knows what is on the mask.
        if self.kind == "emulator" and "device_max_cmh2o" in self.limits.model_fields_set:
            highest = max(highest, self.limits.device_max_cmh2o)
        return self.limits.model_copy(update={"device_max_cmh2o": highest})

    def in_use(self) -> dict[str, object]:
        """Return the settings that bear on this kind of rig, as JSON values."""
        return self.model_dump(mode="json", exclude=set(_INSTRUMENTS) if self.kind == "twin" else {"twin"})


def _highest_pressure(device: str) -> float | None:
    name, settings = parse_spec(device)
    if stated := [value for key, value in settings.items() if key.lower() in ("pressure", "max")]:
        numbers = [float(value) for value in stated if not isinstance(value, str | bool) and value >= 0]
        return max(numbers) if len(numbers) == len(stated) else None
    if name.lower() not in BUILT_IN:
        return None
    return FixedSettings().pressure if name.lower() == "fixed" else AutoSettings().max
