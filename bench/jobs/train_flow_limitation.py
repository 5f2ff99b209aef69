"""``train-flow-limitation``: fit the flow-limitation network to a lab's own labelled breaths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.files.output import check_free_files
from bench.files.scenario import is_scenario
from bench.preparing.sources import open_source
from polygraph.errors import InputError
from polygraph.flow_limitation.fitting import judge, train
from polygraph.night import ScoredNight
from polygraph.readers.text.table import read_table
from polygraph.scoring.analysis.splice import flow_sources
from polygraph.scoring.breath_signs import SHAPE_SENSORS
from polygraph.scoring.flow_shape.features import FEATURES, breath_features
from polygraph.scoring.flow_shape.network import load_network
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording

_COLUMNS = ("recording", "onset_s", "label")
_LABELS = dict.fromkeys(("1", "true", "yes", "limited"), 1) | dict.fromkeys(("0", "false", "no", "normal"), 0)
_SAME_BREATH_S = 1.0


def train_flow_limitation(
    labels: Sequence[str | Path] | str | Path,
    out: str | Path,
    *,
    channels: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    settings: ScoreSettings | None = None,
    seed: int = 0,
    force: bool = False,
) -> dict[str, Any]:
    """Train on CSV files of ``recording, onset_s, label``, and write the network to the file ``out``.

    Paths are relative to the CSV's folder, and a label goes to the breath that starts within a second of it.
    Returns what was trained on, the figures from cross-validation by night, the shipped network's, and warnings.
    """
    paths, target = [Path(path) for path in ([labels] if isinstance(labels, str | Path) else labels)], Path(out)
    if not paths:
        raise InputError("no file of labels was given")
    if target.is_dir():
        raise InputError(f"{target}: this is a folder, and --out needs a file")
    if target.resolve() in {path.resolve() for path in paths}:
        raise InputError(f"{target}: the network would replace these labels; choose another --out")
    check_free_files(target, force=force)

    source, tables, warnings = ", ".join(path.name for path in paths), [], []
    for recording, rows in pd.concat(map(_read_labels, paths)).groupby("recording", sort=False):
        night = score_recording(open_source(str(recording), channels=channels, rate_hz=rate_hz), settings)
        # Copies of one file count as one night, so that no night is in both the training and the test fold.
        tables.append(_labelled_breaths(night, rows).assign(night=night.sha256 or str(recording)))
        if missed := len(rows) - len(tables[-1]):
            warnings.append(
                f"{night.name}: {missed} of {len(rows)} labels were passed over: they repeat or contradict another, or "
                f"no breath with a shape to judge starts within {_SAME_BREATH_S:g} s."
            )
    breaths = pd.concat(tables, ignore_index=True)
    network = train(breaths, source, seed)
    shipped = judge(breaths["label"].to_numpy(int), load_network().probability(breaths[list(FEATURES)].to_numpy(float)))
    network = replace(network, training=network.training | {"shipped": shipped})
    target.parent.mkdir(parents=True, exist_ok=True)
    network.save(target)
    return network.training | {"warnings": warnings}


def _read_labels(path: Path) -> pd.DataFrame:
    table = read_table(path)
    if missing := [name for name in _COLUMNS if name not in table]:
        raise InputError(f"{path}: no column is headed {missing[0]}; the columns needed are {', '.join(_COLUMNS)}")
    words = table["label"].map(lambda cell: f"{cell:g}" if isinstance(cell, float) else cell.lower())
    table, words = table[~words.isin(["", "nan"])], words[~words.isin(["", "nan"])]
    if table.empty:
        raise InputError(f"{path}: no breath has a label")
    if unknown := [word for word in words.unique() if word not in _LABELS]:
        raise InputError(f"{path}: the label '{unknown[0]}' should be 1 for a flow-limited breath, or 0")
    if table["onset_s"].dtype.kind != "f" or table["onset_s"].isna().any():
        raise InputError(f"{path}: onset_s should give each labelled breath's seconds from the start of its recording")
    if table["recording"].dtype.kind == "f" or (table["recording"] == "").any():
        raise InputError(f"{path}: recording should name each labelled breath's file, such as night1.edf")
    places = {name: _locate(name, path) for name in table["recording"].unique()}
    return pd.DataFrame(
        {"recording": table["recording"].map(places), "onset_s": table["onset_s"], "label": words.map(_LABELS)}
    )


def _locate(name: str, labels: Path) -> str:
    beside = labels.parent / name.replace("\\", "/")
    if beside.exists():
        return str(beside.resolve())
    if not is_scenario(name):
        raise InputError(f"{labels}: the recording '{name}' is not at {beside}")
    return name


def _labelled_breaths(night: ScoredNight, rows: pd.DataFrame) -> pd.DataFrame:
    flow, judged = night.signals.flow, night.breaths.dropna(subset="flow_limitation")
    if flow is None or not SHAPE_SENSORS & flow_sources(night.signals).keys():
        raise InputError(f"{night.name}: flow limitation needs a nasal pressure or a flow, and this has neither")
    breaths = pd.DataFrame(breath_features(flow, judged), columns=FEATURES)
    onsets = pd.DataFrame({"onset_s": judged["onset_s"].to_numpy(float), "breath": np.arange(len(judged))})
    paired = pd.merge_asof(
        rows.sort_values("onset_s"), onsets, on="onset_s", direction="nearest", tolerance=_SAME_BREATH_S
    )
    paired = paired.dropna(subset="breath").drop_duplicates(["breath", "label"]).drop_duplicates("breath", keep=False)
    return breaths.iloc[paired["breath"].to_numpy(int)].assign(label=paired["label"].to_numpy(int))
