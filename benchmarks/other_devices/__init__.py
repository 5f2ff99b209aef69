"""Three invented APAP devices on which `copy` is tried. They model no product.

They share no code and no rule with the built-in models or with each other, and were written without sight of the rules
that `copy` fits. Their names say nothing of how they work.
"""

SPECS = (
    "benchmarks.other_devices.alder:Alder",
    "benchmarks.other_devices.birch:Birch",
    "benchmarks.other_devices.cedar:Cedar",
)
