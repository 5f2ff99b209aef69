"""What can be made to go wrong on the emulated rig."""

from dataclasses import dataclass
from typing import Self

from hardware.errors import SetupError

# The first happen once. The others last until they are cleared.
PASSING = (
    "missed-trigger",
    "doubled-trigger",
    "bouncing-trigger",
    "overflow",
    "controller-late",
    "controller-drops",
    "lung-drops",
    "lung-slow",
    "lung-busy",
    "lung-stops",
    "lung-crashes",
    "lung-open-on-com1",
    "lung-open-in-demo",
)
LASTING = (
    "triggers-stop",
    "mask-overpressure",
    "chamber-overpressure",
    "card-unplugged",
    "card-plain-counter",
    "controller-silent",
    "controller-ignores",
    "controller-stuck",
    "controller-traps",
    "controller-traps-vacuum",
    "controller-saves",
    "controller-old-firmware",
    "vent-ends-in-3",
    "vent-ends-in-4",
    "vent-needs-panel",
    "controller-slow-switch",
    "lung-unopened-11",
    "lung-unreachable",
    "lung-ignores-stop",
    "lung-slow-sm",
    "lung-slow-ic",
    "lung-slow-script",
    "lung-says-stop",
    "lung-always-idle",
    "lung-window-open",
)


@dataclass(frozen=True)
class Fault:
    """A fault that sets in as the emulator's ``breath``-th breath starts, counted from 1, or at once for 0."""

    name: str
    breath: int = 0

    def __post_init__(self) -> None:
        if self.name not in PASSING + LASTING:
            raise SetupError(f"there is no fault {self.name!r}; choose from {', '.join(PASSING + LASTING)}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read ``NAME`` or ``NAME@BREATH``."""
        name, at, breath = text.partition("@")
        if at and not breath.isdecimal():
            raise SetupError(f"the fault {text!r} needs a breath's number after the @, as in {name}@20")
        return cls(name, int(breath or 0))


class Faults:
    """The faults that are still to come or in force."""

    def __init__(self) -> None:
        self.breaths = 0
        self.armed: list[Fault] = []

    def strikes(self, name: str) -> bool:
        """Say whether the fault applies now. A passing one is used up by that."""
        for fault in self.armed:
            if fault.name == name and fault.breath <= self.breaths:
                if name in PASSING:
                    self.armed.remove(fault)
                return True
        return False
