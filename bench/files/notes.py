"""Telling warnings, which should change a reader's trust or action, from notes, which are facts about the recorder.

Results keep both under ``warnings``, as plain text, so they are told apart by their words when they are shown. That
serves stored runs too. Whatever is not listed here is a warning.
"""

import re
from collections.abc import Iterable

# Losing no more of a night than this is ordinary.
_ORDINARY_LOSS_MIN = 30
_NOTES = re.compile(
    "|".join(
        [
            r"There is only one effort belt",
            r"There is no audio",
            r"There is no accelerometer",
            r"The recorder has taken the square root",
            r"were put together by their start times",
            r"is not used: it is flat or only noise",
            r"holds SpO2 as a fraction",
            r"holds no samples and was set aside",
            r"The header (writes numbers with a decimal comma|is padded|states a wrong size|gives no number of data)",
            r"The file ends with part of a further data record",
            r"\b\d events? of unknown cause",
            r"are played at that size|is played at that size",
            r"more than the lung's strongest effort, and lose",
            r"more flow than the tube passes",
            r"The twin has no piston",
            r"The pressure stayed under the mask's seal pressure",
        ]
    )
)
_LOSSES = re.compile(r"Left out of the AHI and the replay: |SpO2 is invalid for |does not follow the breathing for ")
_OTHER_RECORDINGS = re.compile(r"The archive holds \d+ recordings.*The longest was taken")


def is_note(message: str) -> bool:
    if loss := _LOSSES.search(message):
        return sum(map(int, re.findall(r"(\d+) min\b", message[loss.end() :]))) <= _ORDINARY_LOSS_MIN
    if _OTHER_RECORDINGS.search(message):
        minutes = [
            float(size) * (60 if unit == "h" else 1) for size, unit in re.findall(r"([\d.]+) (min|h)\)", message)
        ]
        return bool(minutes) and sum(minutes) - max(minutes) <= _ORDINARY_LOSS_MIN
    return bool(_NOTES.search(message))


def warnings_and_notes(messages: Iterable[str]) -> tuple[list[str], list[str]]:
    """Sort the messages, each once and in order."""
    distinct = list(dict.fromkeys(messages))
    return [text for text in distinct if not is_note(text)], [text for text in distinct if is_note(text)]
