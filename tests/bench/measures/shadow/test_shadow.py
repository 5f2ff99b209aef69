import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bench import shadow
from bench.cli import cli
from bench.measures.shadow.measure import auc
from hardware import Command, DeviceEvent
from tests.bench.measures.card.cards import EVENING, write_card, write_settings

TIME_S = np.arange(0, 360, 1 / 25)
PAUSE = (TIME_S >= 200) & (TIME_S < 216)
FLOW = np.where(PAUSE, 0, 0.4 * np.sin(np.pi * TIME_S / 2))
RISING = 7 + TIME_S / 60
AUTO = {"Mode": 1, "S.AS.MinPress": 7, "S.AS.MaxPress": 15, "S.AS.StartPress": 5, "S.RampEnable": 0, "S.RampTime": 5}
HERE = "tests.bench.measures.shadow.test_shadow"


class Copycat:
    """Sets whatever pressure it measures, and reports the swing of that pressure as its index."""

    interval_s = 4.0

    def __init__(self, min=4.0, relief=0.0):
        self.lowest, self.relief, self.events, self.flow_limitation = min, relief, [], 0.0

    def start(self):
        return Command(self.lowest, self.relief)

    def update(self, time_s, flow_lps, pressure_cmh2o):
        self.flow_limitation = np.ptp(pressure_cmh2o)
        return self.start() if self.relief else Command(float(pressure_cmh2o.mean()))


class Faulty(Copycat):
    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def update(self, time_s, flow_lps, pressure_cmh2o):
        self.events.append(DeviceEvent(np.nan if self.fault == "event" else 0.0, 10.0, "apnea"))
        return {"number": 5.0, "high": Command(41.0), "nan": Command(np.nan), "event": Command(5.0)}[self.fault]


def card_in(folder, mask=RISING, stored=AUTO, start=EVENING):
    """Its target is `RISING`, and it has the one apnea of `FLOW` and a hypopnea that is not there."""
    write_card(folder, FLOW, RISING[::50] - 1, [(200, 16, "Central Apnea"), (100, 0, "Hypopnea")], start, mask)
    if stored:
        write_settings(folder, {EVENING.date(): stored})
    return folder


def run(*arguments):
    return CliRunner().invoke(cli, ["shadow", *map(str, arguments)])


def test_the_command_lays_the_device_s_pressure_and_events_over_the_card_s(tmp_path):
    out = tmp_path / "out"
    result = run(card_in(tmp_path / "R&D <card>"), "--device", "resmed-like", "--out", out)
    assert result.exit_code == 0, result.output
    table, figures = pd.read_csv(out / "shadow.csv"), json.loads((out / "shadow.json").read_text(encoding="utf-8"))
    assert list(table)[:3] == ["time_s", "card_cmh2o", "device_cmh2o"]
    assert table["card_cmh2o"].to_numpy() == pytest.approx(7 + table["time_s"] / 60, abs=0.01)
    assert table["device_cmh2o"][:100].to_numpy() == pytest.approx(7, abs=0.02)
    assert figures["rms_cmh2o"] == pytest.approx(np.sqrt(np.mean((table["card_cmh2o"] - table["device_cmh2o"]) ** 2)))
    assert figures["constant_rms_cmh2o"] == pytest.approx(6 / np.sqrt(12), abs=0.01)
    assert (figures["card_ahi"], figures["device_ahi"], figures["apneas_found"]) == pytest.approx((20, 10, 1))
    assert figures["warnings"] == []
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "R&amp;D &lt;card&gt;" in page
    assert "23201234567" not in page + json.dumps(figures)
    assert run(tmp_path / "R&D <card>", "--out", out).exit_code == 2
    assert run(tmp_path / "R&D <card>", "--out", out, "--force").exit_code == 0


def test_a_device_cannot_follow_the_card_s_pressure_but_feels_its_oscillation(tmp_path):
    mask = RISING + 3 * (TIME_S > 60) + 0.5 * PAUSE * np.sin(2 * np.pi * 25 / 6 * TIME_S)
    table = shadow(card_in(tmp_path, mask), tmp_path / "out", device=f"{HERE}:Copycat").pressure.set_index("time_s")
    assert table["device_cmh2o"].to_numpy() == pytest.approx(7, abs=0.1)
    assert table["device_flow_limitation"][[150, 210]].tolist() == pytest.approx([0, 1], abs=0.05)


def test_a_device_feels_its_own_relief(tmp_path):
    table = shadow(card_in(tmp_path), tmp_path / "out", device=f"{HERE}:Copycat:relief=2").pressure
    assert table["device_flow_limitation"].max() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("device", "stored", "taken"),
    [
        ("philips-like:max=9", AUTO, {"min": 7}),
        ("resmed-like:min=4.5", AUTO | {"S.RampEnable": 1}, {"max": 15, "ramp": 5, "ramp_start": 4.5}),
        ("resmed-like", {"Mode": 11, "S.AFH.MinPress": 6, "S.AFH.MaxPress": 9}, {"min": 6, "max": 9, "mode": "her"}),
        ("fixed", AUTO | {"Mode": 0, "S.C.Press": 9.4}, {"pressure": 9.4}),
        (f"{HERE}:Copycat", AUTO | {"S.RampEnable": 1}, {"min": 7}),
    ],
)
def test_settings_come_from_the_card_unless_they_are_given(tmp_path, device, stored, taken):
    (day,) = (card_in(tmp_path, stored=stored) / "DATALOG").iterdir()
    assert shadow(day, tmp_path / "out", device=device).figures["settings_from_card"] == taken


def test_limits_that_the_card_cannot_give_are_warned_of(tmp_path):
    def warnings(card, device="resmed-like"):
        return " ".join(shadow(card, tmp_path / "out", device=device, force=True).figures["warnings"])

    bare = card_in(tmp_path / "bare", stored=None)
    assert "no STR.edf" in warnings(bare)
    assert not warnings(bare, "resmed-like:min=5,max=9")
    (bare / "STR.edf").write_bytes(b"0   ")
    assert "defaults were used for min and max" in warnings(bare)
    assert "those of 2024-03-01" in warnings(card_in(tmp_path / "later", start=EVENING + timedelta(days=1)))


def test_a_night_is_chosen_by_its_date_and_takes_that_day_s_limits(tmp_path):
    later = EVENING + timedelta(days=1)
    card_in(card_in(tmp_path), start=later)
    write_settings(tmp_path, {EVENING.date(): AUTO, later.date(): AUTO | {"S.AS.MinPress": 9}})
    assert "min=9" in run(tmp_path, "--out", tmp_path / "last").output
    assert "min=7" in run(tmp_path, "--night", "2024-03-01", "--out", tmp_path / "first").output


def test_each_time_the_mask_is_put_on_the_device_starts_afresh(tmp_path):
    card_in(card_in(tmp_path), start=EVENING + timedelta(minutes=10))
    result = shadow(tmp_path, tmp_path / "out", device="resmed-like:ramp=2,ramp_start=4")
    pressure = result.pressure.set_index("time_s")["device_cmh2o"]
    assert pressure[[0, 180, 600, 780]].tolist() == pytest.approx([4, 7, 4, 7], abs=0.02)
    assert pressure.loc[361:599].empty
    assert result.device_events["onset_s"].tolist() == pytest.approx([200, 800], abs=2)


def test_the_card_s_events_in_time_without_flow_do_not_count(tmp_path):
    marks = [(onset_s, 16, "Central Apnea") for onset_s in (200, 400, 500)]
    write_card(write_card(tmp_path, FLOW, events=marks), FLOW, start=EVENING + timedelta(minutes=10))
    figures = shadow(tmp_path, tmp_path / "out", device="fixed:pressure=8").figures
    assert (figures["card_ahi"], figures["card_apneas"], figures["apneas_found"]) == pytest.approx((5, 1, 1))
    assert any("2 of the card's events lie in time" in warning for warning in figures["warnings"])


def test_a_card_with_only_flow_still_gives_events(tmp_path):
    figures = shadow(write_card(tmp_path, FLOW), tmp_path / "out", device="fixed:pressure=8").figures
    assert np.isnan(figures["rms_cmh2o"])
    assert (figures["device_apneas"], len(figures["warnings"])) == (1, 1)


@pytest.mark.parametrize(
    ("card", "device", "cause"),
    [
        ("nowhere", "fixed", "no such folder"),
        ("STR.edf", "fixed", "not a file"),
        (".", "nobody", "no virtual device"),
        (".", "resmed-like:max=6", "min came from the STR.edf"),
        (".", "resmed-like:min=3", "min should be"),
        (".", f"{HERE}:Faulty:fault=number", "not a Command"),
        (".", f"{HERE}:Faulty:fault=high", "a blower gives 0 to 40"),
        (".", f"{HERE}:Faulty:fault=nan", "a blower gives 0 to 40"),
        (".", f"{HERE}:Faulty:fault=event", "no finite time"),
        (".", f"{HERE}:Faulty:fault=other", "KeyError"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, card, device, cause):
    result = run(card_in(tmp_path) / card, "--device", device, "--out", tmp_path / "out")
    assert (result.exit_code, cause in result.output) == (2, True), result.output
    assert not (tmp_path / "out").exists()


def test_the_auc_counts_ties_as_half():
    assert auc(pd.Series([0.0, 0.05, 0.1, 0.3, np.nan]), pd.Series([0.0, 0.2, 0.2, 0.9, 1.0])) == 0.875
