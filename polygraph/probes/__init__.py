"""The night of probes that characterises a device: its script, its breaths, its schedule, and playing it."""
