"""The files that a device's code lies in. A plug-in's own process runs this, so it imports little."""

import ctypes
import inspect
import sys
from contextlib import suppress
from pathlib import Path

from hardware.devices.registry import make_device


def code_files(spec: str) -> list[str]:
    """Build the device, and return the file that defines it and the C libraries that it holds."""
    device, files = make_device(spec), []
    with suppress(TypeError, OSError):
        files.append(inspect.getsourcefile(type(device)))
    for holder in (sys.modules.get(type(device).__module__), type(device), device):
        files += [each._name for each in getattr(holder, "__dict__", {}).values() if isinstance(each, ctypes.CDLL)]
    return [str(file) for file in files if file and Path(file).is_file()]
