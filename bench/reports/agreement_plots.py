"""Figures 6 to 10 of Liu et al. 2019, drawn for one run. The page and the exported files show the same ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.measures.agreement import Agreement
from bench.reports.page import clock, known, number
from bench.reports.palette import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, VERMILION
from bench.reports.plots import Mark, Plot
from hardware.playing.runlog import Run
from polygraph.night import APNEAS
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ, Schedule

_EXTRACT_S = 120.0
_BREATH_S = 5.0


class Quantity(NamedTuple):
    """A measure of both flows. Its figures' names begin with ``key`` and end with ``suffix``."""

    name: str
    unit: str
    key: str
    suffix: str
    digits: int

    def figure(self, agreement: Agreement, statistic: str) -> float:
        return agreement.figures[f"{self.key}_{statistic}_{self.suffix}"]

    def text(self, value: float) -> str:
        return f"{number(value, self.digits)} {self.unit}"

    def pairs(self, agreement: Agreement) -> pd.DataFrame:
        """Return ``onset_s, span_s, source, bench, difference`` for everything that was matched."""
        if self is APNEA_DURATION:
            table = agreement.apneas.dropna()
            columns = ["source_onset_s", "source_duration_s", "source_duration_s", "bench_duration_s"]
        else:
            table = agreement.cycles
            columns = ["onset_s", "ttot_source_s", *(f"{self.key}_{s}_{self.suffix}" for s in ("source", "bench"))]
        table = table[columns].set_axis(["onset_s", "span_s", "source", "bench"], axis=1).astype(float)
        table = table.dropna(subset=["source", "bench"]).fillna({"span_s": _BREATH_S})
        return table.assign(difference=table["bench"] - table["source"])


AMPLITUDE = Quantity("amplitude", "%", "amplitude", "pct", 1)
CYCLE_TIME = Quantity("cycle time", "s", "ttot", "s", 2)
APNEA_DURATION = Quantity("apnea duration", "s", "apnea_duration", "s", 1)


def cycle_plots(agreement: Agreement, quantity: Quantity) -> list[Plot]:
    """Figures 7 and 8: regression, histogram and Bland-Altman, of all cycles and then of the central 95 %."""
    pairs = quantity.pairs(agreement)
    low, median, high = (quantity.figure(agreement, name) for name in ("p2_5", "median", "p97_5"))
    central = pairs[pairs["difference"].between(low, high)]
    groups = [
        _Group(central, SKY, "Central 95 %", linked=False),
        _Group(pairs[pairs["difference"] < low], GREEN, "Lowest 2.5 %"),
        _Group(pairs[pairs["difference"] > high], PURPLE, "Highest 2.5 %"),
    ]
    percentiles = [
        Mark("upright", colour, [value], label=f"{name} {quantity.text(value)}", dashed=True)
        for name, colour, value in (("2.5th", GREEN, low), ("Median", INK, median), ("97.5th", PURPLE, high))
        if known(value)
    ]
    spread = [quantity.figure(agreement, name) for name in ("bias", "sd", "central_bias", "central_sd")]
    return [
        _regression("(a1) Regression, all cycles", quantity, groups),
        _histogram("(b1) Differences and their percentiles", quantity, pairs, percentiles),
        _bland_altman("(c1) Bland-Altman, all cycles", quantity, groups, *spread[:2]),
        _regression("(a2) Regression, central 95 %", quantity, groups[:1]),
        _histogram("(b2) Differences, central 95 %", quantity, central, []),
        _bland_altman("(c2) Bland-Altman, central 95 %", quantity, groups[:1], *spread[2:]),
    ]


def apnea_onset_plot(agreement: Agreement) -> Plot:
    """Figure 9: how late each apnea starts on the bench, against its duration."""
    both = agreement.apneas.dropna()
    late_s = both["bench_onset_s"] - both["source_onset_s"]
    links = [
        (onset, span, f"{clock(onset)}: {number(late, signed=True)} s")
        for onset, span, late in zip(both["source_onset_s"], both["source_duration_s"], late_s, strict=True)
    ]
    marks = [
        Mark("points", ORANGE, both["bench_duration_s"], late_s, "Duration on the bench", size=6, links=links),
        Mark("points", BLUE, both["source_duration_s"], late_s, "Duration in the source", size=4.5, links=links),
        *_limits(APNEA_DURATION, agreement.figures["apnea_onset_bias_s"], agreement.figures["apnea_onset_sd_s"]),
    ]
    return Plot("Onset against duration", "Apnea duration (s)", "Onset, bench − source (s)", marks)


def apnea_duration_plots(agreement: Agreement) -> list[Plot]:
    """Figure 10: regression and Bland-Altman of the duration of apneas that both sides have."""
    groups = [_Group(APNEA_DURATION.pairs(agreement), BLUE, "")]
    bias, sd = (APNEA_DURATION.figure(agreement, name) for name in ("bias", "sd"))
    return [
        _regression("(a) Regression of duration", APNEA_DURATION, groups),
        _bland_altman("(b) Bland-Altman of duration", APNEA_DURATION, groups, bias, sd),
    ]


def shape_plots(agreement: Agreement) -> list[Plot]:
    """The spread of the correlation between each source cycle and the bench's, by group."""
    plots = []
    lowest = float(np.clip(np.floor(20 * np.nan_to_num(agreement.cycles["r"].quantile(0.01))) / 20, 0, 0.9))
    for obstructed, title, colour in ((False, "Open cycles", BLUE), (True, "Obstructed cycles", ORANGE)):
        r = agreement.cycles.loc[agreement.cycles["obstructed"] == obstructed, "r"]
        counts, edges = np.histogram(r.clip(lowest, 1), bins=50, range=(lowest, 1))
        marks = [Mark("bars", colour, edges, counts)]
        plots.append(Plot(title, f"Pearson r (no unit; lower values counted at {lowest:g})", "Cycles (count)", marks))
    return plots


def extract_plots(run: Run, agreement: Agreement) -> list[Plot]:
    """Figure 6: two minutes with apneas and two without events. They are chosen from the source, not by the result."""
    schedule, plots = run.schedule, []
    unobstructed = _unobstructed_flow(schedule)
    for letters, title, start_s in _extracts(run):
        part, time_s = _extract(run, start_s)
        shared = np.concatenate([schedule.source_flow_lps[part], run.flow_lps[part], unobstructed[part]])
        sides = (
            ("Source", schedule.source_flow_lps[part], agreement.source_onsets_s),
            ("Bench", run.flow_lps[part], agreement.bench_onsets_s),
        )
        for letter, (side, flow, onsets_s) in zip(letters, sides, strict=True):
            dots_s = onsets_s[(onsets_s >= start_s) & (onsets_s <= start_s + time_s[-1])] - start_s
            marks = [
                Mark("line", BLUE, time_s, flow, f"{side} flow"),
                Mark("points", PURPLE, dots_s, np.interp(dots_s, time_s, flow), "Breath onset", size=5),
            ]
            if letter in "ab":
                marks.insert(0, _apnea_bands(schedule, start_s, time_s[-1]))
            if letter == "b":
                marks.insert(
                    1, Mark("line", VERMILION, time_s, unobstructed[part], "Effort's flow if open", dashed=True)
                )
            covers = [np.nanmin(shared), np.nanmax(shared)]
            axis = f"Time since {clock(start_s)} (s)"
            plots.append(Plot(f"({letter}) {side}, {title}", axis, "Flow (L/s)", marks, y_covers=covers))
    return plots


def overlay_plot(run: Run) -> Plot:
    """The first extract of figure 6, with the bench's flow laid over the source's."""
    start_s = _extracts(run)[0][2]
    part, time_s = _extract(run, start_s)
    marks = [
        _apnea_bands(run.schedule, start_s, time_s[-1]),
        Mark("line", SKY, time_s, run.schedule.source_flow_lps[part], "Source flow", size=8),
        Mark("line", INK, time_s, run.flow_lps[part], "Bench flow", size=2.4),
    ]
    return Plot("", f"Time since {clock(start_s)} (s)", "Flow (L/s)", marks)


def _extract(run: Run, start_s: float) -> tuple[slice, Floats]:
    """Return an extract's samples, and their times since its start."""
    part = slice(round(start_s * RATE_HZ), round((start_s + _EXTRACT_S) * RATE_HZ))
    return part, np.arange(len(run.flow_lps[part])) / RATE_HZ


def _apnea_bands(schedule: Schedule, start_s: float, length_s: float) -> Mark:
    apneas = schedule.events.loc[schedule.events["type"].isin(APNEAS), ["bench_onset_s", "duration_s"]]
    edges_s = (apneas.to_numpy(float).cumsum(axis=1) - start_s).clip(0, length_s)
    begins_s, ends_s = edges_s[edges_s[:, 1] > edges_s[:, 0]].T
    return Mark("bands", ORANGE, begins_s, ends_s, "Apnea in the source" if len(begins_s) else "")


def _extracts(run: Run) -> list[tuple[str, str, float]]:
    """Return the start of the middle obstructive apnea's extract, and of the middle one that has no event."""
    logged_s = np.flatnonzero(np.isfinite(run.flow_lps))[-1] / RATE_HZ
    events = run.schedule.events
    events = events[events["bench_onset_s"] < logged_s]
    onsets_s, extracts = events["bench_onset_s"].to_numpy(float), []
    for types in (("obstructive_apnea",), APNEAS):
        if (chosen := onsets_s[events["type"].isin(types)]).size:
            extracts.append(("ab", "with apneas", max(0.0, np.floor(chosen[len(chosen) // 2]) - 25)))
            break
    ends_s = onsets_s + events["duration_s"].to_numpy(float)
    starts_s = np.arange(0, max(logged_s - _EXTRACT_S, 1), 30.0)
    quiet_s = starts_s[np.searchsorted(onsets_s, starts_s + _EXTRACT_S) == np.searchsorted(ends_s, starts_s - 15)]
    if quiet_s.size:
        return [*extracts, ("cd", "without events", quiet_s[len(quiet_s) // 2])]
    return extracts or [("cd", "from the start", 0.0)]


def _unobstructed_flow(schedule: Schedule) -> Floats:
    """Solve Eq. 1 for the flow that the effort would draw through an open tube."""
    if schedule.calibration is None:
        return np.full_like(schedule.pmus_cmh2o, np.nan)
    return schedule.calibration.open_flow(schedule.pmus_cmh2o)[0]


class _Group(NamedTuple):
    pairs: pd.DataFrame
    colour: str
    label: str
    linked: bool = True

    def points(self, quantity: Quantity, x: pd.Series, y: pd.Series, label: str = "") -> Mark:
        rows = self.pairs.itertuples() if self.linked else ()
        links = [(row.onset_s, row.span_s, f"{clock(row.onset_s)}: {quantity.text(row.difference)}") for row in rows]
        return Mark("points", self.colour, x, y, label, size=4.5 if self.linked else 2.5, links=links)


def _regression(title: str, quantity: Quantity, groups: list[_Group]) -> Plot:
    marks = [group.points(quantity, group.pairs["source"], group.pairs["bench"]) for group in groups]
    pairs = pd.concat([group.pairs for group in groups])
    source, bench = pairs["source"], pairs["bench"]
    ends = np.array([min(source.min(), bench.min()), max(source.max(), bench.max())])
    marks.append(Mark("line", INK, ends, ends, "Identity", dashed=True))
    if source.std() > 1e-6 and bench.std() > 1e-6:
        line = np.polynomial.Polynomial.fit(source, bench, 1).convert()
        intercept, slope = line.coef
        label = f"y = {number(slope, 3)} x {number(intercept, 2, signed=True)}, R² {source.corr(bench) ** 2:.3f}"
        marks.append(Mark("line", VERMILION, ends, line(ends), label))
    measured = f"{quantity.name} ({quantity.unit})"
    return Plot(title, f"Source {measured}", f"Bench {measured}", marks)


def _histogram(title: str, quantity: Quantity, pairs: pd.DataFrame, lines: list[Mark]) -> Plot:
    differences = pairs["difference"].to_numpy().round(6)  # a spread of rounding errors alone cannot be binned
    counts, edges = np.histogram(differences, bins=int(np.clip(np.sqrt(len(differences)), 10, 70)))
    bars = Mark("bars", SKY, edges, counts)
    return Plot(title, f"Bench − source ({quantity.unit})", "Cycles (count)", [bars, *lines])


def _bland_altman(title: str, quantity: Quantity, groups: list[_Group], bias: float, sd: float) -> Plot:
    marks = [
        group.points(quantity, group.pairs[["source", "bench"]].mean(axis=1), group.pairs["difference"], group.label)
        for group in groups
    ]
    labels = f"Mean {quantity.name} of the two ({quantity.unit})", f"Bench − source ({quantity.unit})"
    return Plot(title, *labels, [*marks, *_limits(quantity, bias, sd)])


def _limits(quantity: Quantity, bias: float, sd: float) -> list[Mark]:
    if not known(sd):
        return []
    limits = [bias - 1.96 * sd, bias + 1.96 * sd]
    span = f"±1.96 SD: {number(limits[0], quantity.digits)} to {quantity.text(limits[1])}"
    return [
        Mark("across", VERMILION, y=[bias], label=f"Bias {quantity.text(bias)}"),
        Mark("across", INK, y=limits, label=span, dashed=True),
    ]
