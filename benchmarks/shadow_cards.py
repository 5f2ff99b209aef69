"""Every virtual device on every night of some real cards: the shadow table of ``docs/evidence/devices.md``.

python -m benchmarks.shadow_cards CARD...
"""

import argparse
from functools import partial
from pathlib import Path

from bench.measures.shadow.limits import set_like_card
from bench.measures.shadow.measure import measure_shadow
from bench.measures.shadow.night import CardNight, read_night
from bench.measures.shadow.play import play_night
from benchmarks.common import markdown
from benchmarks.fit_limitation_index import day_folders
from hardware.devices.registry import BUILT_IN, make_device


def row(name: str, nights: dict[Path, CardNight]) -> list[str]:
    all_figures = []
    for folder, night in nights.items():
        chosen = set_like_card(name, folder, night)
        played = play_night(night, partial(make_device, chosen.spec), name)
        all_figures.append(measure_shadow(night, chosen, played).figures)
    found, of_card, of_device = (
        sum(f[key] for f in all_figures) for key in ("apneas_found", "card_apneas", "device_apneas")
    )
    gaps = ", ".join(f"{figures['device_ahi'] - figures['card_ahi']:+z.1f}" for figures in all_figures)
    return [name, f"{found} of {of_card}", f"{of_device - found}", gaps]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cards", nargs="+", type=Path, metavar="CARD")
    nights = {folder: read_night(folder) for card in parser.parse_args().cards for folder in day_folders(card)}
    heads = ["Device", "Cards' apneas found", "Other apneas", "AHI minus the card's, night by night"]
    print(markdown(heads, [row(name, nights) for name in BUILT_IN]))


if __name__ == "__main__":
    main()
