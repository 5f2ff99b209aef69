"""Six invented APAP devices on which `copy` is tried. They model no product.

They share no code with the built-in models or with each other, and were written without sight of the rules that `copy`
fits. Their names say nothing of how they work.
"""

SPECS = tuple(
    f"benchmarks.other_devices.{name.lower()}:{name}"
    for name in ("Alder", "Birch", "Cedar", "Hazel", "Juniper", "Larch")
)
