"""Calls a plug-in in a process of its own, so that compiled code which crashes takes nothing else with it."""

import faulthandler
import multiprocessing
import re
import threading
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.process_executor import TerminatedWorkerError

from hardware.errors import DeviceError

Answer = TypeVar("Answer")

# A process that has had nothing to do for this long ends, so that none is left behind on a cluster.
_IDLE_S = 30
_own = threading.local()


class DeviceCrashError(DeviceError):
    """A virtual device ended the process that it ran in."""


def isolated(comparison: str, call: Callable[..., Answer], *arguments: Any) -> Answer:
    """Make the call in this thread's child process. Each ``comparison`` gets a new one, which loads plug-ins afresh."""
    if getattr(_own, "comparison", None) != comparison:
        release()
        # A Dask worker is a daemon, which may have no children lest they outlive it. This child ends by itself.
        multiprocessing.current_process().daemon = False
        _own.comparison, _own.child = comparison, ProcessPoolExecutor(max_workers=1, timeout=_IDLE_S)
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        trace = Path(folder, "trace.txt")
        try:
            return _own.child.submit(_traced, trace, call, arguments).result()
        except TerminatedWorkerError as error:
            release()
            raise DeviceCrashError(_cause(str(error), trace)) from None


def release() -> None:
    """End this thread's child process, if it has one."""
    if child := vars(_own).pop("child", None):
        child.shutdown(kill_workers=True)
    _own.comparison = None


def _traced(trace: Path, call: Callable[..., Answer], arguments: tuple[Any, ...]) -> Answer:
    with trace.open("w") as stream:
        faulthandler.enable(stream, all_threads=False)
        try:
            return call(*arguments)
        except SystemExit as error:
            raise DeviceCrashError(f"the plug-in ended its process, with sys.exit({error.code!r})") from None
        finally:
            faulthandler.disable()


def _cause(message: str, trace: Path) -> str:
    """Say how the process ended and, where Python could still tell, on which line."""
    ending = re.search(r"\{((\w+)\(-?\d+\))\}", message)
    how = f" ({ending[1] if ending[2] == 'EXIT' else ending[2]})" if ending else ""
    text = trace.read_text(errors="replace") if trace.exists() else ""
    lines = re.findall(r'File "(.+)", line (\d+)', text)
    where = next((f", in {file}, line {line}" for file, line in lines if Path(file).parent.name != "ctypes"), "")
    memory = "; the system ends a process so when memory runs out" if "SIGKILL" in how else ""
    return f"the plug-in crashed its process{how}{where}{memory}"
