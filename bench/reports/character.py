"""The page of `characterise`: what does this device do? Each finding stands beside the trace that shows it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.measures.character.breaths import mean_inspiration, stretches
from bench.measures.character.findings import responses_to
from bench.measures.character.isetta import NEEDED_CMH2O, PUBLISHED
from bench.measures.character.measure import Character
from bench.measures.character.responses import Response
from bench.reports import character_words as say
from bench.reports.origin import RIGS, run_notices, run_settings, run_warnings
from bench.reports.page import Tile, duration, known, number, write_page
from bench.reports.palette import BLUE, EVENT_COLOURS, GREEN, GREY, INK, PURPLE, series_style, words
from bench.reports.plots import Mark, Plot
from polygraph.probes.night import probes_of
from polygraph.schedule import RATE_HZ

_PRESSURE, _FLOW = "Pressure (cmH₂O)", "Flow (L/s)"
_COLOURS = {**EVENT_COLOURS, "flow_limitation": GREEN, "limitation_after_events": GREEN, "snoring": PURPLE}
_LEAD_IN_S = 45.0
_MOST_FALLS = 6


class Section(NamedTuple):
    title: str
    sentences: list[str]
    plots: list[Plot]


def write_character_report(character: Character, path: str | Path) -> None:
    run, findings = character.run, character.findings
    unknown = [say.STIMULUS_NAMES[key] for key in say.shown_stimuli(character) if findings[key].answered == "unknown"]
    write_page(
        "character.html",
        path,
        subject=str(run.meta.get("device", "")),
        answer=say.headline(character),
        lead=[f"Unknown from this night: {', '.join(unknown)}."] if unknown else [],
        tiles=[_tile(stimulus, character) for stimulus in _TILES],
        facts={
            "Rig": RIGS[run.meta["rig"]],
            "Device": str(run.meta.get("device", "not recorded")),
            "Run": f"{run.meta['status']}, {duration(3600 * character.bench_h)} of {duration(run.schedule.duration_s)}",
        },
        warnings=[each for each in run_warnings(run) + character.warnings if each not in run_notices(run)],
        notices=run_notices(run),
        night=_night(character),
        sections=sections(character),
        isetta=Section("", say.isetta_words(character.isetta), _isetta_plots(character)),
        test=character.isetta,
        published=PUBLISHED,
        swings=character.swings,
        swing_plots=_swing_plots(character),
        on_hardware=run.meta["rig"] == "hardware",
        settings=run_settings(run),
    )


_TILES = ("obstructive_apnea", "obstructive_hypopnea", "central_apnea", "flow_limitation", "snoring", "wake")


def _tile(stimulus: str, character: Character) -> Tile:
    rise = character.findings[stimulus].rise_cmh2o
    if not known(rise):
        return Tile(words(stimulus), "unknown")
    return Tile(words(stimulus), number(rise, signed=True), "cmH₂O", "largest rise in a probe")


def sections(character: Character) -> list[Section]:
    """Return the findings, apart from Isetta's patient and the swing, which have tables."""
    found = []
    for stimulus in say.shown_stimuli(character):
        own = responses_to(stimulus, character.responses)
        plots = [*_played(character, own), *(_response(character, each) for each in own)]
        found.append(Section(words(say.STIMULUS_NAMES[stimulus]), say.finding_words(stimulus, character), plots))
    falls = sorted(character.falls, key=lambda fall: fall.onset_s - fall.end_s)[:_MOST_FALLS]
    fall_plots = [_pressure(character, words(say.fall_words(fall)), fall.onset_s, fall.end_s, "") for fall in falls]
    relief, tests = character.relief, character.airway_tests
    fast = [
        _logged(character, "Calm breathing", relief.onset_s, relief.onset_s + 16, _PRESSURE),
        _logged(character, "An obstructive apnea", tests.onset_s - 4, tests.onset_s + 16, _PRESSURE),
    ]
    return [
        *found,
        Section("Hold and fall", say.hold_and_fall_words(character.falls), fall_plots),
        Section(
            "Leak", say.leak_words(character), [_response(character, each) for each in say.leak_responses(character)]
        ),
        Section(
            "Relief and airway tests",
            [say.relief_words(relief), say.airway_test_words(tests)],
            [plot for plot in fast if plot],
        ),
    ]


def _night(character: Character) -> Plot:
    breaths, probes = character.breaths, probes_of(character.run.schedule)
    played = breaths[breaths["stimulated"]].groupby("probe").agg(start=("onset_s", "min"), stop=("end_s", "max")) / 3600
    stimuli = probes["stimulus"].replace({"limitation_after_events": "flow_limitation"}).reindex(played.index)
    bands = [
        Mark("bands", colour, own["start"], own["stop"], words(stimulus))
        for stimulus, colour in _COLOURS.items()
        if len(own := played[stimuli == stimulus])
    ]
    if len(own := played[~stimuli.isin(_COLOURS)]):
        bands.append(Mark("bands", GREY, own["start"], own["stop"], "Other probes"))
    shown = breaths.iloc[::3]
    line = Mark("line", INK, shown["end_s"] / 3600, shown["pressure_cmh2o"])
    return Plot("", "Time (h)", _PRESSURE, [*bands, line], y_covers=(4, 8))


def _pressure(character: Character, title: str, onset_s: float, end_s: float, colour: str, *more: Mark) -> Plot:
    """The pressure over a stretch, with its stimulus shaded. The axis spans 2 cmH2O at least, so noise looks small."""
    breaths = character.breaths
    own = breaths[breaths["end_s"].between(onset_s - _LEAD_IN_S, end_s)]
    shaded = own["event"] & (own["probe"] >= breaths["probe"][breaths["end_s"] >= onset_s + 0.1].min())
    spans = [(each["onset_s"].iloc[0], each["end_s"].iloc[-1]) for each in stretches(own, shaded)]
    starts, stops = (np.reshape(spans, (-1, 2)).T - onset_s) / 60
    line = Mark("line", INK, (own["end_s"] - onset_s) / 60, own["pressure_cmh2o"], size=3.5)
    middle = (own["pressure_cmh2o"].min() + own["pressure_cmh2o"].max()) / 2
    marks = [*([Mark("bands", colour, starts, stops)] if colour else []), *more, line]
    return Plot(title, "Time (min)", _PRESSURE, marks, y_covers=(middle - 1, middle + 1))


def _response(character: Character, response: Response) -> Plot:
    title = f"{say.probe_name(response)}: {say.response_words(response)}"
    return _pressure(character, title, response.onset_s, response.end_s, _COLOURS.get(response.stimulus, BLUE))


def _logged(character: Character, title: str, onset_s: float, end_s: float, signal: str) -> Plot | None:
    if not known(onset_s):
        return None
    run = character.run
    values = (run.flow_lps if signal == _FLOW else run.pressure_cmh2o)[
        round(onset_s * RATE_HZ) : round(end_s * RATE_HZ)
    ]
    return Plot(title, "Time (s)", signal, [Mark("line", BLUE, np.arange(len(values)) / RATE_HZ, values, size=2.5)])


def _played(character: Character, responses: list[Response]) -> list[Plot]:
    """The flow that the device met: each shape of breath, or else a minute of the last probe."""
    if not responses:
        return []
    breaths, marks = character.breaths, dict[str, Mark]()
    for each in responses:
        own = breaths[breaths["event"] & breaths["onset_s"].between(each.onset_s, each.end_s, "left")]
        if not each.event_s and each.shape not in ("", "mixed"):
            flow = mean_inspiration(character.run, own.index, character.run.flow_lps)
            colour = series_style(len(marks)).colour
            marks.setdefault(each.shape, Mark("line", colour, np.arange(len(flow)) / RATE_HZ, flow, words(each.shape)))
    if len(marks) > 2:
        return [Plot("The inspirations that were played", "Time (s)", _FLOW, list(marks.values()))]
    onset_s = responses[-1].onset_s
    plot = _logged(character, "The flow that was played", onset_s - 10, onset_s + 50, _FLOW)
    return [plot] if plot else []


def _isetta_plots(character: Character) -> list[Plot]:
    if (test := character.isetta) is None:
        return []
    needed = Mark("across", GREEN, y=[NEEDED_CMH2O], label="Needed", dashed=True)
    return [_pressure(character, "", test.onset_s, test.onset_s + 60 * test.minutes, "", needed)]


def _swing_plots(character: Character) -> list[Plot]:
    last = {swing.breaths_per_min: swing for swing in character.swings}
    plots = (
        _logged(character, f"{rate} a minute", swing.onset_s, swing.onset_s + 18, _PRESSURE)
        for rate, swing in last.items()
    )
    return [plot for plot in plots if plot]
