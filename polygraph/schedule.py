"""What a rig plays: a muscle pressure for every sample and a chamber pressure for every cycle."""

import hashlib
import json
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.calibration import Calibration, LungModel, read_versioned
from polygraph.errors import InputError
from polygraph.night import EVENT_TYPES
from polygraph.readers.text.table import read_table

# Version 2 may hold a reacting patient, and a calibration of version 2. In version 3 that patient's airway stays
# collapsible between events, and pressure can wake it.
FORMAT_VERSION = 3
RATE_HZ = 20.0
# The flow of each of a schedule's ``leaks`` is stated at this pressure.
LEAK_REFERENCE_CMH2O = 10.0
CYCLE_COLUMNS = ("source_onset_s", "bench_onset_s", "ttot_s", "kind", "pmus_peak_cmh2o", "pch_cmh2o", "obstructed")
SCHEDULE_FILES = ("schedule.json", "cycles.csv", "waveforms.npz", "patient.json", "patient.npz")
_NUMBERS = ("source_onset_s", "bench_onset_s", "ttot_s", "pmus_peak_cmh2o", "pch_cmh2o", "shrunk_to", "gain")
_TRUTHS = {"true": True, "wahr": True, "vrai": True, "1.0": True}
_TRUTHS |= {"false": False, "falsch": False, "faux": False, "0.0": False}
_WORDS = {"kind": {kind: kind for kind in ("normal", *EVENT_TYPES)}, "obstructed": _TRUTHS, "closed": _TRUTHS}
_TABLES = {
    "events": ("bench_onset_s", "source_onset_s", "duration_s", "type"),
    "left_out": ("bench_onset_s", "source_onset_s", "duration_s", "reason"),
    "leaks": ("bench_onset_s", "duration_s", "flow_lps"),
}


def _empty(table: str) -> pd.DataFrame:
    return pd.DataFrame({column: np.empty(0) for column in _TABLES[table]})


Basis = Literal["fitted", "assumed", "given"]


class Trait(NamedTuple):
    """One of a patient's traits, the range that it probably lies in, and where it came from.

    ``basis`` is ``fitted`` to the night, ``assumed`` where the night cannot tell, or ``given``, which has no range.
    """

    value: float
    low: float | None
    high: float | None
    basis: Basis
    method: str


@dataclass(frozen=True)
class Patient:
    """What the recording says of a person. ``cycles`` has a row for each of the schedule's.

    Drive and ventilation are fractions of calm breathing. ``docs/formats.md`` lists the traits and the columns.
    """

    traits: dict[str, Trait]
    cycles: pd.DataFrame = field(repr=False)

    def value(self, trait: str) -> float:
        return self.traits[trait].value

    @property
    def stays_collapsible(self) -> bool:
        """False for a patient of format version 2, whose airway opens at the recorded times."""
        return "passive_cmh2o" in self.cycles

    def mask_seal(self) -> tuple[float, float]:
        """Return the pressure above which the mask leaks, and the leak in L/s for each cmH2O above it."""
        if "seal_pressure_cmh2o" not in self.traits:
            return 0.0, 0.0
        return self.value("seal_pressure_cmh2o"), self.value("leak_lpm_per_cmh2o") / 60

    def basis_words(self, trait: str) -> str:
        """Say where a trait came from. Pcrit is a regression's prediction less an assumed margin, which is no fit."""
        basis = self.traits[trait].basis
        return "estimated" if (trait, basis) == ("pcrit_cmh2o", "fitted") else basis

    def described(self) -> dict[str, Any]:
        """Return the traits as JSON values."""
        return {name: trait._asdict() for name, trait in self.traits.items()}

    def head(self, count: int) -> Self:
        return replace(self, cycles=self.cycles.iloc[:count])

    def digest(self) -> bytes:
        values = json.dumps({name: trait.value for name, trait in self.traits.items()}, sort_keys=True)
        return hashlib.sha256(values.encode() + np.ascontiguousarray(self.cycles, dtype="<f4").tobytes()).digest()


class Order(NamedTuple):
    """One cycle as a reacting patient decided it.

    ``open_flow_lps`` is what the effort would draw through an open airway. ``state`` is the patient's own account of
    the cycle, which the log keeps and a resumed run goes on from.
    """

    pch_cmh2o: float
    pmus_cmh2o: NDArray[np.float64]
    open_flow_lps: NDArray[np.float64]
    state: tuple[float, ...]


@dataclass(frozen=True)
class Schedule:
    """A night on the bench's clock, which starts at the first cycle and skips left-out time.

    Waveforms are at 20 Hz, to be joined by straight lines. Cycles follow each other without a gap and start on samples.

    ``cycles``
        ``source_onset_s, bench_onset_s, ttot_s, kind, pmus_peak_cmh2o, pch_cmh2o, obstructed`` and more. ``kind`` is
        ``normal`` or an event type; ``obstructed`` says that the tube is meant to limit the cycle.
    ``source_flow_lps``
        The patient's flow, scaled to L/s, before volume balancing.
    ``traces``
        Other waveforms: ``planned_flow_lps``, and the patient's ``thorax``, ``abdomen`` and ``spo2`` where recorded.
    ``events``, ``left_out``
        The source's events, and the time cut out of it (which takes no time on the bench).
    ``leaks``
        Mask leaks for the twin; ``flow_lps`` is the leak at 10 cmH2O.
    ``source``
        ``name, sha256, origin, duration_s, summary`` of the scored night.
    ``patient``
        A patient who reacts to treatment, or None for the recorded one. It decides each cycle as the night is played,
        and the schedule's own efforts and setpoints are then those of the untreated night.
    """

    cycles: pd.DataFrame = field(repr=False)
    pmus_cmh2o: NDArray[np.float64] = field(repr=False)
    source_flow_lps: NDArray[np.float64] = field(repr=False)
    lung: LungModel = field(default_factory=LungModel)
    calibration: Calibration | None = field(default=None, repr=False)
    traces: dict[str, NDArray[np.float64]] = field(default_factory=dict, repr=False)
    events: pd.DataFrame = field(default_factory=lambda: _empty("events"), repr=False)
    left_out: pd.DataFrame = field(default_factory=lambda: _empty("left_out"), repr=False)
    leaks: pd.DataFrame = field(default_factory=lambda: _empty("leaks"), repr=False)
    source: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    patient: Patient | None = None

    def __post_init__(self) -> None:
        missing = [column for column in CYCLE_COLUMNS if column not in self.cycles]
        if missing:
            raise InputError(f"the cycles lack the column {missing[0]}")
        if self.cycles.empty:
            raise InputError("the schedule has no cycles")
        for name in ("bench_onset_s", "ttot_s", "pch_cmh2o"):
            if not np.isfinite(self.cycles[name].to_numpy(float)).all():
                raise InputError(f"{name} has an empty or infinite value")
        if not np.isfinite(self.pmus_cmh2o).all():
            raise InputError("the muscle pressure has an empty or infinite value")
        bounds, lengths = self.bounds, np.rint(self.cycles["ttot_s"].to_numpy(float) * RATE_HZ)
        if bounds[0] != 0 or lengths.min() < 1 or not np.array_equal(np.diff(bounds), lengths):
            raise InputError("the cycles do not follow each other from the start of the waveforms to their end")
        if any(len(trace) != len(self.pmus_cmh2o) for trace in (self.source_flow_lps, *self.traces.values())):
            raise InputError("the waveforms differ in length")
        if self.patient is not None and len(self.patient.cycles) != len(self.cycles):
            raise InputError("the patient has other cycles than the schedule")

    @property
    def duration_s(self) -> float:
        return len(self.pmus_cmh2o) / RATE_HZ

    @property
    def bounds(self) -> NDArray[np.int64]:
        """The first sample of each cycle, then the number of samples."""
        starts = np.rint(self.cycles["bench_onset_s"].to_numpy(float) * RATE_HZ).astype(np.int64)
        return np.append(starts, len(self.pmus_cmh2o))

    @property
    def fingerprint(self) -> str:
        """A hash of all that is played: equal for two schedules only if a device would meet the same night.

        For a reacting patient that is the patient, and not what it does on one rig under one device.
        """
        digest = hashlib.sha256(self.lung.model_dump_json().encode())
        played = [self.pmus_cmh2o, self.bounds, self.cycles["pch_cmh2o"]]
        if self.patient is not None:
            digest.update(self.patient.digest())
            played = [self.traces["planned_flow_lps"], self.traces["calm_flow_lps"], self.bounds]
        for values in (*played, self.leaks[list(_TABLES["leaks"])]):
            digest.update(np.ascontiguousarray(values, dtype="<f4").tobytes())
        return digest.hexdigest()

    def head(self, duration_s: float) -> Self:
        """Return the whole cycles that end within ``duration_s``."""
        if not duration_s > 0:
            raise InputError(f"a duration must be above 0 s, not {duration_s:g}")
        bounds = self.bounds
        count = int(np.searchsorted(bounds, duration_s * RATE_HZ + 1e-6, side="right")) - 1
        if count < 1:
            raise InputError(f"{duration_s:g} s is shorter than the first cycle ({bounds[1] / RATE_HZ:g} s)")
        size = bounds[count]
        tables = {name: getattr(self, name) for name in _TABLES}
        tables = {name: table[table["bench_onset_s"] < size / RATE_HZ] for name, table in tables.items()}
        return replace(
            self,
            cycles=self.cycles.iloc[:count],
            pmus_cmh2o=self.pmus_cmh2o[:size],
            source_flow_lps=self.source_flow_lps[:size],
            traces={name: trace[:size] for name, trace in self.traces.items()},
            patient=self.patient and self.patient.head(count),
            **tables,
        )

    def described_patient(self) -> dict[str, Any]:
        """Return the contents of ``patient.json``: which patient this is, and where each trait came from."""
        if self.patient is not None:
            return {"patient": "reacting", "traits": self.patient.described()}
        closing = self.settings.get("planning", {}).get("closing_pressure_cmh2o")
        given = "closing_pressure_cmh2o" in self.settings.get("given", ())
        trait = Trait(closing, None, None, "given" if given else "assumed", "a polygraph cannot tell it")
        return {"patient": "recorded", "traits": {"closing_pressure_cmh2o": trait._asdict()} if closing else {}}

    def save(self, folder: str | Path) -> None:
        """Write the schedule into ``folder``. ``schedule.json`` comes last and marks it as whole."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        waveforms = {"pmus_cmh2o": self.pmus_cmh2o, "source_flow_lps": self.source_flow_lps, **self.traces}
        single: dict[str, Any] = {name: values.astype("<f4") for name, values in waveforms.items()}
        np.savez(folder / "waveforms.npz", **single)
        self.cycles.to_csv(folder / "cycles.csv", index=False, lineterminator="\n")
        if self.patient is not None:
            np.savez(
                folder / "patient.npz", **{name: cells.to_numpy("<f4") for name, cells in self.patient.cycles.items()}
            )
        (folder / "patient.json").write_text(json.dumps(self.described_patient(), indent=1) + "\n", encoding="utf-8")
        header = {
            "format_version": FORMAT_VERSION,
            **({} if self.patient is None else {"traits": self.patient.described()}),
            "rate_hz": RATE_HZ,
            "source": self.source,
            "settings": self.settings,
            "warnings": self.warnings,
            "lung": self.lung.model_dump(),
            "calibration": self.calibration and self.calibration.model_dump(),
            **{name: getattr(self, name).to_dict("list") for name in _TABLES},
        }
        (folder / "schedule.json").write_text(json.dumps(header, indent=1) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a schedule of any released format version."""
        folder = Path(folder)
        header = read_versioned(folder / "schedule.json", "schedule", FORMAT_VERSION)
        try:
            waveforms, patient = _read_arrays(folder / "waveforms.npz"), None
            if "traits" in header:
                traits = {name: Trait(**trait) for name, trait in header["traits"].items()}
                patient = Patient(traits, pd.DataFrame(_read_arrays(folder / "patient.npz")))
            return cls(
                cycles=_read_cycles(folder / "cycles.csv"),
                pmus_cmh2o=waveforms.pop("pmus_cmh2o"),
                source_flow_lps=waveforms.pop("source_flow_lps"),
                traces=waveforms,
                lung=LungModel.model_validate(header["lung"]),
                calibration=header["calibration"] and Calibration.model_validate(header["calibration"]),
                source=header["source"],
                settings=header["settings"],
                warnings=tuple(header["warnings"]),
                patient=patient,
                **{name: pd.DataFrame(header[name]) for name in _TABLES},
            )
        except KeyError as error:
            raise InputError(f"{folder}: the schedule is damaged: {error} is missing") from None
        except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(f"{folder}: the schedule is damaged: {error}") from None


def _read_arrays(path: Path) -> dict[str, NDArray[np.float64]]:
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float64) for name in stored.files}


def _read_cycles(path: Path) -> pd.DataFrame:
    """Read ``cycles.csv``, which a spreadsheet may have saved again in its own way."""
    cycles = read_table(path)
    for name, cells in cycles.items():
        if name in _WORDS:
            values = cells.astype(str).str.lower().map(_WORDS[name])
            wanted = "normal or an event type" if name == "kind" else "True or False"
        elif name in _NUMBERS or name == "flow_limitation":
            values, wanted = pd.to_numeric(cells, errors="coerce"), "a number"
        else:
            continue
        if name != "flow_limitation" and values.isna().any():
            row = int(values.isna().argmax())
            raise InputError(f"{path.name}: {name} of cycle {row + 1} should be {wanted}, not '{cells.iloc[row]}'")
        cycles[name] = values
    return cycles
