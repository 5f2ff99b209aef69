"""A schedule as the files that an ASL 5000 plays: a profile and a model for each cycle, and scripts that list them."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hardware.drivers.settings import VARS_TOKEN, LungSettings
from hardware.errors import SetupError
from polygraph.calibration import LungModel
from polygraph.schedule import RATE_HZ, Schedule

PROFILE_RATE_HZ = 512

_OURS = re.compile(r"cycle[0-9]+\.(in|vr3)|from[0-9]+\.sct")
_ROW = re.compile(r"(?:^|\t) *(\w+) *\t *= *\t([^\t\r\n]*)([^\r\n]*)", re.MULTILINE)
_FILE_FLAG = "read_spont_breath_file_flag"
_CURVED = 3
_RESIDUAL = "function_residual_capacity"
_EFFORT = "spont_breath_esophageal_pressure"
# Rows that are not patched, and that give another lung than the planned one unless they are 0.
_MUST_BE_ZERO = {
    "parabolic_resistor_flag": "a parabolic resistor",
    "non_linear_compliance_flag": "a non-linear compliance",
    **dict.fromkeys(("r_left_in", "r_left_out", "r_right_in", "r_right_out"), "a resistance beside the trachea's"),
}


class Model:
    """The text of a ``.vr3`` file. Changing a value leaves every other byte as it was."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = path.read_bytes().decode("latin-1")
        self._rows = list(_ROW.finditer(self._text))
        self.values = {row[1]: row[2].strip() for row in self._rows}

    def number(self, name: str) -> float:
        """Return a row's value, with a decimal point or comma, or NaN if it has none."""
        try:
            return float(self.values[name].replace(",", "."))
        except (KeyError, ValueError):
            return math.nan

    def patched(self, values: Mapping[str, str | float]) -> bytes:
        """Return the file with new values. Refuses a name that it lacks, and a number outside its row's range."""
        if missing := [name for name in values if name not in self.values]:
            raise SetupError(f"{self.path}: no row sets {missing[0]}; save a model from the ASL's own editor")
        pieces, at = [], 0
        for row in self._rows:
            if row[1] not in values:
                continue
            value = values[row[1]]
            if not isinstance(value, str):
                low, high = _range(row[3])
                if not low <= value <= high:
                    raise SetupError(f"{self.path}: {row[1]} may be {low:g} to {high:g}, and {value:g} is needed")
                value = f"{value:.7f}".rstrip("0").rstrip(".")
            old = row[2]
            right_aligned = old.startswith(" ") and not old.endswith(" ")
            pieces += [self._text[at : row.start(2)], value.rjust(len(old)) if right_aligned else value.ljust(len(old))]
            at = row.end(2)
        return "".join([*pieces, self._text[at:]]).encode("latin-1")


def _range(tail: str) -> tuple[float, float]:
    """Read the last two of a row's unit, minimum and maximum. Not every row has them."""
    try:
        low, high = (float(field.strip(" ()")) for field in tail.split("\t")[2:4])
    except ValueError:
        return -math.inf, math.inf
    return (low, high) if low < high else (-math.inf, math.inf)


class Exporter:
    """Writes into one folder under the ASL software's ``vars`` directory, and touches only files that it named."""

    def __init__(self, settings: LungSettings, residual_volume_l: float | None = None) -> None:
        if settings.template is None:
            raise SetupError(
                "lung.template is not set: name a .vr3 model, saved by the ASL's editor, that plays a file"
            )
        if settings.vars_directory is None:
            raise SetupError("lung.vars_directory is not set: name the ASL software's vars folder as seen from here")
        if not settings.vars_directory.is_dir():
            raise SetupError(f"{settings.vars_directory}: lung.vars_directory is not a folder")
        self._template = _read_template(settings.template, "template")
        self._settings, self._residual_volume_l = settings, residual_volume_l
        self.folder = settings.vars_directory / settings.folder
        self._model(LungModel(), "cycle.in", 4.0)
        if self._template.number(_FILE_FLAG) != 1:
            raise SetupError(f"{settings.template}: {_FILE_FLAG} is not 1; save a model whose effort comes from a file")
        _require_planned_lung(self._template, residual_volume_l)

    def write_cycles(self, schedule: Schedule, first_cycle: int) -> None:
        """Replace the folder's profiles and models with those of ``schedule``, from ``first_cycle`` on."""
        settings = self._settings
        scale = settings.profile_units_per_cmh2o * (1 if settings.inspiration_sign == "negative" else -1)
        # Rounding the bounds, not the lengths, keeps a whole night within a millisecond of the schedule.
        bounds = schedule.bounds
        edges = np.rint(bounds * (PROFILE_RATE_HZ / RATE_HZ)).astype(int)
        pmus = np.append(schedule.pmus_cmh2o, 0.0)
        try:
            self.folder.mkdir(exist_ok=True)
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name):
                    path.unlink()
            for cycle in range(first_cycle, len(bounds) - 1):
                known = np.arange(bounds[cycle], bounds[cycle + 1] + 1)
                wanted = np.arange(edges[cycle], edges[cycle + 1]) * (RATE_HZ / PROFILE_RATE_HZ)
                profile = (scale * np.interp(wanted, known, pmus[known])).round(4) + 0.0
                name = _name(cycle)
                model = self._model(schedule.lung, f"{name}.in", len(profile) / PROFILE_RATE_HZ)
                (self.folder / f"{name}.in").write_bytes(b"%.4f\r\n" * len(profile) % tuple(profile.tolist()))
                (self.folder / f"{name}.vr3").write_bytes(model)
        except OSError as error:
            raise self._unwritable(error) from None

    def write_script(self, cycles: range) -> str:
        """Write a script that plays ``cycles`` once each, and return its name."""
        name = f"from{cycles.start:05d}"
        lines = (f"1\t{VARS_TOKEN}\\{self._settings.folder}\\{_name(cycle)}.vr3\r\n" for cycle in cycles)
        try:
            (self.folder / f"{name}.sct").write_bytes("".join(lines).encode("ascii"))
        except OSError as error:
            raise self._unwritable(error) from None
        return name

    def rest_model(self, lung: LungModel, ttot_s: float) -> bytes:
        """Return the parametric model from which interactive mode starts."""
        path = self._settings.interactive_template
        if path is None:
            raise SetupError(
                "lung.interactive_template is not set: a reacting patient needs a parametric .vr3 model with no "
                "effort, saved by the ASL's editor. Name one, or use --patient recorded"
            )
        template = _read_template(path, "interactive_template")
        if template.number(_FILE_FLAG) != 0 or template.number("chest_wall_model") != _CURVED:
            raise SetupError(
                f"{path}: {_FILE_FLAG} must be 0 and chest_wall_model {_CURVED}; save a model with the curved "
                "parametric effort, at an amplitude of 0"
            )
        for name in (_EFFORT, f"exp_{_EFFORT}"):
            if name in template.values and template.number(name) != 0:
                raise SetupError(
                    f"{path}: {name} is {template.values[name] or 'empty'}, and lung.interactive_template must make no "
                    "effort, since the lung plays it between orders; save it with both amplitudes at 0"
                )
        _require_planned_lung(template, self._residual_volume_l)
        return template.patched(_lung_rows(lung, ttot_s))

    def states_rest_effort(self) -> bool:
        """Say whether the parametric model has the row that shows it to make no effort."""
        path = self._settings.interactive_template
        return path is not None and _EFFORT in _read_template(path, "interactive_template").values

    def write_rest(self, lung: LungModel, ttot_s: float, breaths: int) -> str:
        """Write a script that repeats `rest_model`, and return its name."""
        model, line = self.rest_model(lung, ttot_s), f"{breaths}\t{VARS_TOKEN}\\{self._settings.folder}\\rest.vr3\r\n"
        try:
            self.folder.mkdir(exist_ok=True)
            (self.folder / "rest.vr3").write_bytes(model)
            (self.folder / "rest.sct").write_bytes(line.encode("ascii"))
        except OSError as error:
            raise self._unwritable(error) from None
        return "rest"

    def _model(self, lung: LungModel, profile: str, duration_s: float) -> bytes:
        settings = self._settings
        return self._template.patched(
            {
                # Either the rate or the profile's length sets the period, so the two are made to agree.
                **_lung_rows(lung, duration_s),
                "spont_breath_input_file_name": profile,
                "spont_breath_file_directory": settings.profile_directory or f"{VARS_TOKEN}\\{settings.folder}",
                "file_frequency": PROFILE_RATE_HZ,
                "breath_file_time_increment": 1 / PROFILE_RATE_HZ,
            }
        )

    def _unwritable(self, error: OSError) -> SetupError:
        return SetupError(f"{self.folder}: the lung's files cannot be written: {error.strerror}")


def _read_template(path: Path, key: str) -> Model:
    try:
        return Model(path)
    except OSError as error:
        raise SetupError(f"{path}: lung.{key} cannot be read: {error.strerror}") from None


def _lung_rows(lung: LungModel, ttot_s: float) -> dict[str, float]:
    compliance = lung.compliance_ml_per_cmh2o
    return {
        "lung_model": 0,
        "use_vp_flag": 0,
        **dict.fromkeys(("r_trachea_in", "r_trachea_out"), lung.resistance_cmh2o_per_lps),
        # The ASL shares the compliance between two sides, even for one compartment.
        **dict.fromkeys(("c_left_nom", "c_right_nom"), compliance / 2),
        **dict.fromkeys(("c_left_s0_a1", "c_right_s0_a1"), 2000 / compliance),
        "spontaneous_breathing_flag": 1,
        "spontaneous_breathing_rate": 60 / ttot_s,
    }


def _require_planned_lung(template: Model, residual_volume_l: float | None) -> None:
    """Refuse what would change the lung. It is not patched, since the editor may set other rows along with it."""
    path, values = template.path, template.values
    for name, meaning in _MUST_BE_ZERO.items():
        if name in values and template.number(name) != 0:
            raise SetupError(
                f"{path}: {name} is {values[name] or 'empty'}, and the night is planned for a lung without {meaning}; "
                "save a model with one compartment, one linear resistance and a linear compliance"
            )
    if residual_volume_l is None or _RESIDUAL not in values:
        return
    if not abs(template.number(_RESIDUAL) - residual_volume_l) < 0.005:
        raise SetupError(
            f"{path}: {_RESIDUAL} is {values[_RESIDUAL] or 'empty'} L, and the piston's stroke is planned with "
            f"limits.residual_volume_l of {residual_volume_l:g}; make the two agree"
        )


def _name(cycle: int) -> str:
    return f"cycle{cycle:05d}"
