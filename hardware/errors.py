"""How a run can go wrong: it was set up wrongly, or the rig or the virtual device on it failed."""


class SetupError(ValueError):
    """A setting, schedule or folder was refused before anything moved."""


class RigError(RuntimeError):
    """An instrument failed, or the rig left its limits."""


class DeviceError(RigError):
    """A virtual device's own code failed, or asked the blower for something that it cannot give."""
