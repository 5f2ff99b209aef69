"""The bench's commands, each as a Python call."""

import lazy_loader

# The public names are those of __init__.pyi. Each is imported when first used, so that the command starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
