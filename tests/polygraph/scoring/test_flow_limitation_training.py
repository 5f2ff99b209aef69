"""Labels from a device's index, and the command that remakes the shipped network."""

import shutil
from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from edfio import Edf, EdfSignal, Recording

from polygraph.flow_limitation import training
from polygraph.flow_limitation.cards import card_breaths, device_labels
from polygraph.recording import Channel
from polygraph.scoring.flow_shape.network import SHIPPED, load_network
from tests.polygraph.scoring.sleeper import Part, signals

MARKED = np.arange(60) % 10 == 5


def index_of(marked):
    """The mean of three breaths of 4 s, posted as each ends, at 0.5 Hz."""
    return np.repeat(np.convolve(marked, [0, 0.1, 0.1, 0.1])[: len(marked)], 2)


def write_night(card, day=1, label="FlowLim.2s", index=None):
    folder = card / "DATALOG" / f"2024030{day}"
    folder.mkdir(parents=True)
    flow = signals([Part(4, 0.7 if flat else 1, flattened=flat) for flat in MARKED], 25)["flow"]
    files = {
        "BRP": EdfSignal(flow, 25, label="Flow.40ms", physical_dimension="L/s"),
        "PLD": EdfSignal(index_of(MARKED) if index is None else index, 0.5, label=label, physical_range=(0, 1)),
    }
    for kind, signal in files.items():
        header = {"recording": Recording(startdate=date(2024, 3, day)), "starttime": time(22)}
        Edf([signal], data_record_duration=60, **header).write(folder / f"{folder.name}_220000_{kind}.edf")
    return card


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    """A copy for the command to replace, and little to train on."""
    for name, value in {"SHIPPED_PATIENTS": 4, "_TEXTBOOK_BREATHS": 200, "_ITERATIONS": 30}.items():
        monkeypatch.setattr(training, name, value)
    monkeypatch.setattr(training, "SHIPPED", shutil.copy(SHIPPED, tmp_path / "shipped.json"))
    return tmp_path / "shipped.json"


def test_the_breath_that_raises_the_index_is_limited_and_those_under_its_hold_are_unknown():
    breaths = pd.DataFrame({"onset_s": 4.0 * np.arange(10), "ttot_s": 4.0})
    labels = device_labels(breaths, Channel.from_array("FlowLim.2s", index_of(MARKED), 0.5, "", None))
    np.testing.assert_array_equal(labels, [0, 0, 0, 0, np.nan, 1, np.nan, np.nan, 0, 0])


def test_every_night_of_a_card_gives_its_labels_to_the_flattened_breaths(tmp_path):
    breaths = card_breaths(write_night(write_night(tmp_path), day=2))
    assert breaths["label"].sum() == 2 * MARKED.sum()
    assert ((breaths["scooping"] > 0) == breaths["label"]).all()


def test_cards_remake_the_shipped_network_the_same_each_time_under_their_own_credit(shipped, tmp_path):
    write_night(tmp_path / "cards" / "ours")
    training.main([str(tmp_path / "cards"), "--credit", "Our lab"])
    training.main([str(tmp_path / "cards" / "ours"), "--out", str(tmp_path / "again.json")])
    first, again = load_network(shipped), load_network(tmp_path / "again.json")
    assert (first.training["credit"], first.training["cards"]["ours"]["limited"]) == ("Our lab", MARKED.sum())
    assert "credit" not in again.training
    np.testing.assert_array_equal(first.weights[0], again.weights[0])


def test_without_cards_the_shipped_network_is_left_as_it_is(shipped, tmp_path, capsys):
    training.main([])
    assert "Nothing was written" in capsys.readouterr().out
    training.main(["--out", str(tmp_path / "made.json")])
    assert load_network(tmp_path / "made.json").training["source"] == "simulated and textbook breaths"
    assert shipped.read_bytes() == SHIPPED.read_bytes()


@pytest.mark.parametrize(
    ("night", "cause"),
    [(None, "no ResMed card"), ({"label": "Snore.2s"}, "FlowLim.2s"), ({"index": np.zeros(120)}, "marks no breath")],
)
def test_cards_that_cannot_teach_are_refused(shipped, tmp_path, capsys, night, cause):
    if night:
        write_night(tmp_path / "card", **night)
    with pytest.raises(SystemExit):
        training.main([str(tmp_path / "card")])
    assert cause in capsys.readouterr().err
    assert shipped.read_bytes() == SHIPPED.read_bytes()
