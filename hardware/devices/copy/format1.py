"""A copy of format version 1, as version 2 holds it."""

from typing import Any

_EVENTS = ("obstructive_apnea", "hypopnea")
# What version 1 did where it had no number, or had another default.
_IMPLIED: dict[str, dict[str, float]] = {
    **{name: {"within_s": 120, "flow_margin": 0.05} for name in _EVENTS},
    **{name: {"within_s": 120, "holds_only_if_answered": 1} for name in ("flow_limitation", "snoring")},
    "fall": {"floor_follows_s": 0, "lasting_cmh2o_per_min": 0},
}


def from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one baseline for apneas and hypopneas. What is damaged stays so, for the reader to name."""
    if not isinstance(stored["rules"], dict):
        return stored | {"format_version": 2}
    rules = dict(stored["rules"])
    baseline = rules.pop("baseline", {})
    for name, implied in _IMPLIED.items():
        if isinstance(section := rules.get(name, {}), dict):
            rules[name] = implied | section | ({"baseline": baseline} if name in _EVENTS else {})
    return stored | {"format_version": 2, "rules": rules}
