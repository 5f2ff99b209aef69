"""What all pages share: the templates, the formatting of figures, and the escaping of everything a user named."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from bench.files.notes import warnings_and_notes
from bench.reports.palette import EVENT_COLOURS, GREY, words
from polygraph.wording import counted

_FOLDER = Path(__file__).parent
_ORIGINS = {"recorded": "a recording", "synthetic": "a synthetic night"}


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    note: str = ""


def known(value: Any) -> bool:
    """Say whether a figure could be measured."""
    return isinstance(value, Real) and math.isfinite(value)


def number(value: Any, digits: int = 1, signed: bool = False) -> str:
    """Format a figure, with a true minus sign and ``n/a`` for one that could not be measured."""
    if not known(value):
        return "n/a"
    return format(value, f"{'+' if signed else ''}z,.{digits}f").replace("-", "−")


def percent(fraction: Any, digits: int = 1) -> str:
    """Format a fraction of 0 to 1 in per cent, without the sign."""
    return number(100 * fraction if known(fraction) else None, digits)


def clock(seconds: float) -> str:
    """Format a time since the start as ``h:mm:ss``."""
    minutes, second = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def duration(seconds: Any) -> str:
    """Format a duration in the unit that suits it."""
    if not known(seconds):
        return "n/a"
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 3600 else f"{seconds / 3600:.1f} h"


def source_words(name: str, origin: str) -> str:
    return f"{name} ({_ORIGINS.get(origin, 'origin unknown')})"


def distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def flatten(settings: Mapping[Any, Any], prefix: str = "") -> dict[str, str]:
    """Return nested settings as one level of dotted names and text."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        elif isinstance(value, list | tuple):
            if value:
                flat[f"{prefix}{key}"] = ", ".join(flatten(dict(enumerate(value))).values())
        elif value not in (None, ""):
            flat[f"{prefix}{key}"] = format(value, "g") if isinstance(value, float) else str(value)
    return flat


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters.update({f.__name__: f for f in (number, percent, clock, duration, counted, flatten, words)})
    environment.filters["event_colour"] = lambda event_type: EVENT_COLOURS.get(event_type, GREY)
    environment.tests["known"] = known
    environment.globals["inline"] = lambda name: Markup((_FOLDER / "static" / name).read_text(encoding="utf-8"))
    environment.globals["version"] = version("apap-bench")
    return environment


def write_page(
    template: str,
    path: str | Path,
    *,
    subject: str,
    answer: str,
    facts: Mapping[str, str],
    warnings: Iterable[str],
    notices: Iterable[str] = (),
    tiles: Iterable[Tile] = (),
    lead: Iterable[str] = (),
    **body: Any,
) -> None:
    """Write a page that opens with ``answer`` and its source, lists every warning, and collapses the notes."""
    first_screen = {"subject": subject, "answer": answer, "lead": list(lead), "facts": facts, "tiles": list(tiles)}
    page = _environment().get_template(template)
    serious, minor = warnings_and_notes(warnings)
    text = page.render(**first_screen, warnings=serious, recorder_notes=minor, notices=distinct(notices), **body)
    Path(path).write_text(text, encoding="utf-8", errors="replace")
