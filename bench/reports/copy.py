"""The page of a copy: how near it comes to its original, and its rules in words."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bench.comparison.copying.judge import Judged
from bench.reports.copy_rules import rules_in_words
from bench.reports.origin import RIGS
from bench.reports.page import Tile, duration, number, write_page
from bench.reports.palette import GREEN, INK, VERMILION
from bench.reports.plots import Mark, Plot
from hardware.devices.copy.file import RANKING_RMS_CMH2O, CopyFile

NOTICE = (
    "A copy knows only what its runs made the device do. The rules are those that best give the logged pressure, and "
    "need not be the maker's."
)


def write_copy_report(
    stored: CopyFile, judged: Sequence[Judged], spec: str, warnings: Iterable[str], path: str | Path
) -> None:
    accuracy, original = stored.accuracy, stored.original
    verdict = "" if accuracy.good_enough_to_rank else " Do not rank devices with it."
    write_page(
        "copy.html",
        path,
        subject=original.device,
        answer=f"On held-out breathing, the copy is {number(accuracy.rms_cmh2o, 2)} cmH₂O RMS from the original."
        + verdict,
        tiles=[
            Tile("Held-out error", number(accuracy.rms_cmh2o, 2), "cmH₂O RMS", f"limit: {RANKING_RMS_CMH2O:g}"),
            Tile("Mean pressure", number(accuracy.bias_cmh2o, 2, True), "cmH₂O", "copy minus original, held out"),
            Tile("A fixed pressure", number(accuracy.constant_rms_cmh2o, 2), "cmH₂O RMS", "on the same breathing"),
            Tile("Error of the fit", number(accuracy.fitted_rms_cmh2o, 2), "cmH₂O RMS", "fitted breathing, open loop"),
        ],
        facts={
            "Original": original.device,
            "Runs": ", ".join(original.runs),
            "Rig": " and ".join(RIGS[rig] for rig in original.rigs),
            "Fitted to": duration(3600 * accuracy.fitted_h),
            "Held out": f"{duration(3600 * accuracy.held_out_h)}, played against the copy on the twin",
            "Use it as": f"--device {spec}",
        },
        warnings=warnings,
        notices=[NOTICE],
        held_out=[_held_out(each) for each in judged],
        whole=[_whole(each) for each in judged],
        rules=rules_in_words(stored.rules),
    )


def _held_out(judged: Judged) -> Plot:
    minutes = judged.run.held_out_s[0] / 60 + np.arange(len(judged.original_cmh2o)) + 0.5
    marks = [
        Mark("line", INK, minutes, judged.original_cmh2o, "Original"),
        Mark("line", VERMILION, minutes, judged.closed_loop_cmh2o, "Copy, closed loop"),
    ]
    return Plot(judged.run.label, "Time in the run (min)", "Mask pressure (cmH₂O)", marks, y_covers=(4, 8))


def _whole(judged: Judged) -> Plot:
    start_s, end_s = judged.run.held_out_s
    marks = [
        Mark("bands", GREEN, [start_s / 60], [end_s / 60], "Held out"),
        Mark("line", INK, judged.times_s / 60, judged.logged_cmh2o, "Original"),
        Mark("line", VERMILION, judged.times_s / 60, judged.open_loop_cmh2o, "Copy, open loop"),
    ]
    return Plot(judged.run.label, "Time in the run (min)", "Set pressure (cmH₂O)", marks, y_covers=(4, 8))
