"""The emulated ASL's ``vars`` folder: its scripts, and the models that they list."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware.emulator import interactive
from hardware.emulator.models import VARS_DIRECTORY, mechanics, read_rows
from hardware.twin.physics import RATE_HZ
from polygraph.calibration import LungModel

_SEGMENT = re.compile(r"([1-9][0-9]*)\t(.+\.vr3)", re.IGNORECASE)


class Refusal(Exception):
    """Holds one of the ASL's error codes and a text."""


class Model(NamedTuple):
    """A parametric model has ``parameters``, and its ``profile`` is the breath that they give."""

    profile: np.ndarray
    rate_hz: float
    lung: LungModel
    residual_l: float
    parameters: interactive.Parameters | None


class Vars:
    def __init__(self, directory: Path) -> None:
        self._vars = directory

    def find_script(self, directory: str, name: str) -> Path:
        script = self._path(f"{directory}\\{name}.sct", "\\VARS")
        if not (script.is_file() or script.with_suffix(".vr3").is_file()):
            raise Refusal(14, f"{name} is not in {directory}")
        return script

    def read_script(self, script: Path | None) -> list[tuple[int, Path]]:
        """Return each segment's repetitions and model."""
        if script is None or not script.is_file():
            raise Refusal(14, "no script file is selected")
        segments = []
        for line in script.read_bytes().decode("latin-1").splitlines():
            if not (found := _SEGMENT.fullmatch(line)):
                raise Refusal(14, f"the script's line {line!r} cannot be read")
            if not (model := self._path(found[2], VARS_DIRECTORY)).is_file():
                raise Refusal(20, f"{found[2]} is missing")
            segments.append((int(found[1]), model))
        if not segments:
            raise Refusal(14, "the script is empty")
        return segments

    def read_model(self, path: Path) -> Model:
        try:
            values = read_rows(path)
            from_file, parameters = float(values["read_spont_breath_file_flag"]) == 1, None
            if float(values["lung_model"]) != 0 or not (from_file or float(values.get("chest_wall_model", 0)) == 3):
                raise Refusal(99, "only one compartment, with a file's effort or a curved one, is emulated")
            if from_file:
                name = f"{values['spont_breath_file_directory']}\\{values['spont_breath_input_file_name']}"
                profile = np.array(self._path(name, VARS_DIRECTORY).read_bytes().split(), dtype=float)
                rate_hz = float(values["file_frequency"])
            else:
                effort = float(values.get("spont_breath_esophageal_pressure", 0))
                parameters = interactive.of_model(float(values["spontaneous_breathing_rate"]), effort)
                profile, rate_hz = interactive.muscle_pressure(parameters), RATE_HZ
            compliance, resistance, residual_l = mechanics(values)
        except (OSError, KeyError, ValueError, ArithmeticError) as error:
            raise Refusal(14, f"{path.name} or its profile cannot be read ({type(error).__name__})") from None
        try:
            if not (np.isfinite(profile).all() and 0 < rate_hz * 2 / RATE_HZ <= len(profile)):
                raise ValueError
            lung = LungModel(compliance_ml_per_cmh2o=compliance, resistance_cmh2o_per_lps=resistance)
            return Model(profile, rate_hz, lung, residual_l, parameters)
        except ValueError:
            raise Refusal(18, f"{path.name} or its profile holds a value out of range") from None

    def _path(self, text: str, root: str) -> Path:
        """Find a Windows path that starts with ``root`` in the ``vars`` folder. Nothing outside it can be named."""
        parts = [part for part in re.split(r"[\\/]", text[len(root) :]) if part]
        if not text.upper().startswith(root.upper() + "\\") or any(part == ".." or ":" in part for part in parts):
            raise Refusal(14, f"{text} is not under {root}")
        return self._vars.joinpath(*parts)
