"""A device's character, from the log of a night of probes."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from bench.measures.character.breaths import breath_table
from bench.measures.character.falls import Fall, measure_falls
from bench.measures.character.findings import STIMULI, Finding, finding_for
from bench.measures.character.isetta import IsettaTest, measure_isetta
from bench.measures.character.responses import LEAST_RISE_CMH2O, Response, measure_responses
from bench.measures.character.waveform import (
    AirwayTests,
    Relief,
    Swing,
    measure_airway_tests,
    measure_relief,
    measure_swings,
)
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from polygraph.probes.night import probes_of

FORMAT_VERSION = 1
_HIGHEST_START_CMH2O = 6.0


@dataclass(frozen=True)
class Character:
    """What a night of probes showed of a device. ``findings`` has an entry for each stimulus."""

    run: Run
    breaths: pd.DataFrame = field(repr=False)
    findings: dict[str, Finding]
    responses: list[Response]
    falls: list[Fall]
    isetta: IsettaTest | None
    relief: Relief
    airway_tests: AirwayTests
    swings: list[Swing]
    warnings: list[str]

    @property
    def bench_h(self) -> float:
        return float((self.breaths["end_s"] - self.breaths["onset_s"]).sum()) / 3600

    def described(self) -> dict[str, Any]:
        """Return the contents of ``character.json``."""
        meta, pressure = self.run.meta, self.breaths["pressure_cmh2o"]
        return _rounded(
            {
                "format_version": FORMAT_VERSION,
                **{key: meta.get(key) for key in ("device", "rig", "status")},
                "bench_h": self.bench_h,
                "lowest_cmh2o": pressure.min(),
                "highest_cmh2o": pressure.max(),
                "rise_cmh2o": {stimulus: finding.rise_cmh2o for stimulus, finding in self.findings.items()},
                "findings": {stimulus: asdict(finding) for stimulus, finding in self.findings.items()},
                "falls": [asdict(fall) for fall in self.falls],
                "isetta": self.isetta and asdict(self.isetta),
                "relief": asdict(self.relief),
                "airway_tests": asdict(self.airway_tests),
                "swings": [asdict(swing) for swing in self.swings],
                "probes": [asdict(response) for response in self.responses],
                "warnings": self.warnings,
            }
        )


def measure_character(run: Run) -> Character:
    """Measure a run of `characterise`, as far as it got, from the flow and mask pressure that the rig logged."""
    probes, breaths = probes_of(run.schedule), breath_table(run)
    stimuli: list[str] = probes["stimulus"].tolist()
    maximum_cmh2o = RigFile().limits_for(run.meta.get("device")).device_max_cmh2o
    responses = measure_responses(run, breaths, maximum_cmh2o)
    return Character(
        run=run,
        breaths=breaths,
        findings={stimulus: finding_for(stimulus, responses, run.meta["rig"] == "hardware") for stimulus in STIMULI},
        responses=responses,
        falls=measure_falls(breaths, stimuli),
        isetta=measure_isetta(breaths[breaths["probe"].isin(probes.index[probes["stimulus"] == "isetta"])]),
        relief=measure_relief(breaths),
        airway_tests=measure_airway_tests(run, breaths, probes),
        swings=measure_swings(run, breaths, probes),
        warnings=_warnings(breaths, responses),
    )


def _warnings(breaths: pd.DataFrame, responses: list[Response]) -> list[str]:
    pressure, warnings = breaths["pressure_cmh2o"], []
    opening = pressure[breaths["probe"] == 0]
    if pressure.max() - pressure.min() < LEAST_RISE_CMH2O:
        warnings.append("The pressure never moved. Check that the device is in its automatic mode, with no ramp.")
    elif len(opening) and opening.iloc[-1] - opening.iloc[0] > LEAST_RISE_CMH2O / 2:
        warnings.append("The pressure rose in the calm breathing that opens the night. If that is a ramp, turn it off.")
    elif pressure.min() > _HIGHEST_START_CMH2O:
        warnings.append(f"The device never went under {pressure.min():.1f} cmH2O, so lower pressures were not probed.")
    if missed := [each.name for each in responses if "deliver" in each.why_unknown]:
        warnings.append(
            f"The rig did not deliver the breaths of these probes, which are left out: {', '.join(missed)}."
        )
    return warnings


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(float(value), 3) if isinstance(value, float) else value
