from .comparison.result import Comparison
from .comparison.titration import Titration
from .jobs.add_card import add_card
from .jobs.bug_report import bug_report, play_transcripts
from .jobs.calibrate import calibrate
from .jobs.characterise import characterise
from .jobs.check import check
from .jobs.compare import compare
from .jobs.copy import DeviceCopy, copy_device
from .jobs.demo import demo
from .jobs.emulate import emulate
from .jobs.inspect import inspect
from .jobs.plan import plan
from .jobs.replay import Replay, replay
from .jobs.score import score
from .jobs.shadow import shadow
from .jobs.synth import synth
from .jobs.titrate import titrate
from .jobs.train_flow_limitation import train_flow_limitation
from .jobs.validate import validate
from .measures.agreement import Agreement
from .measures.character.measure import Character
from .measures.outcomes.measure import Outcomes
from .measures.shadow.measure import Shadow
from .preparing.options import PlanOptions

__all__ = [
    "Agreement",
    "Character",
    "Comparison",
    "DeviceCopy",
    "Outcomes",
    "PlanOptions",
    "Replay",
    "Shadow",
    "Titration",
    "add_card",
    "bug_report",
    "calibrate",
    "characterise",
    "check",
    "compare",
    "copy_device",
    "demo",
    "emulate",
    "inspect",
    "plan",
    "play_transcripts",
    "replay",
    "score",
    "shadow",
    "synth",
    "titrate",
    "train_flow_limitation",
    "validate",
]
