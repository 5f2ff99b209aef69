"""How near a virtual device came to the real one that wrote the card."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bench.measures.card.channels import partner_types, type_agreement
from bench.measures.shadow.limits import ShadowDevice
from bench.measures.shadow.night import CardNight
from bench.measures.shadow.play import Played
from hardware.devices.registry import device_notices, device_warnings

FORMAT_VERSION = 1
# A card's index is this or more for about 1 % of the breaths of a treated night.
LIMITED_INDEX = 0.1
_STEADY_CMH2O = 0.05


@dataclass(frozen=True)
class Shadow:
    """The figures of ``shadow.json`` and the rows behind them, on the card's clock. Differences are device minus card.

    ``pressure``
        ``time_s, card_cmh2o, device_cmh2o, card_flow_limitation, device_flow_limitation`` every 2 s with the mask on.
    ``card_events``
        ``onset_s, duration_s, type``, and the ``device_type`` of the virtual device's event that each pairs with.
    ``device_events``
        The virtual device's ``onset_s, duration_s, type``.
    """

    figures: dict[str, Any]
    pressure: pd.DataFrame = field(repr=False)
    card_events: pd.DataFrame = field(repr=False)
    device_events: pd.DataFrame = field(repr=False)


def measure_shadow(night: CardNight, device: ShadowDevice, played: Played) -> Shadow:
    columns = {
        "time_s": night.time_s,
        "card_cmh2o": night.pressure_cmh2o,
        "device_cmh2o": played.pressure_cmh2o,
        "card_flow_limitation": night.flow_limitation,
        "device_flow_limitation": played.flow_limitation,
    }
    table = pd.DataFrame(columns).dropna(subset="device_cmh2o").round(3)
    if table["card_cmh2o"].count():
        table = table.dropna(subset="card_cmh2o")
    counted = played.events[played.events["type"].str.endswith("pnea")]
    card_events = night.events.assign(device_type=partner_types(night.events, counted))
    hours = sum(part.duration_s for part in night.parts) / 3600
    steady = _steady_warning(table["card_cmh2o"], table["device_cmh2o"])
    figures = {
        "format_version": FORMAT_VERSION,
        "card": night.name,
        "device": device.spec,
        "settings_from_card": device.from_card,
        "played_h": hours,
        "mask_on_periods": len(night.parts),
        **_pressure_figures(table["card_cmh2o"], table["device_cmh2o"]),
        **_event_figures(card_events, counted, hours),
        "flow_limitation_auc": auc(table["card_flow_limitation"], table["device_flow_limitation"]),
        "notices": device_notices(device.spec),
        "warnings": [*night.warnings, *device.warnings, *device_warnings(device.spec), *steady],
    }
    return Shadow(figures, table.reset_index(drop=True), card_events.fillna({"device_type": ""}), played.events)


def auc(card_index: pd.Series, device_index: pd.Series) -> float:
    """Return the chance that a moment which the card calls limited has a higher index than one which it does not."""
    known = card_index.notna() & device_index.notna()
    limited, ranks = card_index[known] >= LIMITED_INDEX, device_index[known].rank()
    count, others = limited.sum(), (~limited).sum()
    return float((ranks[limited].sum() - count * (count + 1) / 2) / (count * others)) if count and others else np.nan


def _pressure_figures(card: pd.Series, device: pd.Series) -> dict[str, float]:
    sides = {"card": card, "device": device}
    both_move = min(card.std(), device.std()) > 1e-6
    return {
        "rms_cmh2o": ((device - card) ** 2).mean() ** 0.5,
        "constant_rms_cmh2o": ((card.quantile(0.5) - card) ** 2).mean() ** 0.5,
        "bias_cmh2o": (device - card).mean(),
        "r": card.corr(device) if both_move else np.nan,
        **{f"{side}_median_cmh2o": pressure.quantile(0.5) for side, pressure in sides.items()},
        **{f"{side}_p95_cmh2o": pressure.quantile(0.95) for side, pressure in sides.items()},
    }


def _event_figures(card: pd.DataFrame, device: pd.DataFrame, hours: float) -> dict[str, float]:
    """An apnea counts as found only if the device called it an apnea too."""
    apneas = card[card["type"].str.endswith("apnea")]
    found = int(apneas["device_type"].fillna("").str.endswith("apnea").sum())
    return {
        "card_ahi": len(card) / hours,
        "device_ahi": len(device) / hours,
        "card_event_count": len(card),
        "device_event_count": len(device),
        "events_matched": int(card["device_type"].count()),
        "card_apneas": len(apneas),
        "device_apneas": int(device["type"].str.endswith("apnea").sum()),
        "apneas_found": found,
        "apnea_sensitivity": found / len(apneas) if len(apneas) else np.nan,
        "apnea_type_agreement": type_agreement(card["type"], card["device_type"]),
    }


def _steady_warning(card: pd.Series, device: pd.Series) -> list[str]:
    card_span, device_span = (pressure.quantile(0.99) - pressure.quantile(0.05) for pressure in (card, device))
    if card_span < _STEADY_CMH2O <= device_span:
        return ["The card's device held one pressure, so the difference in pressure says little of the algorithm."]
    return []
