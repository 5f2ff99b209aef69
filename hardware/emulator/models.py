"""The ASL's ``.vr3`` models, as the emulator reads them. It shares no code with the drivers, which write them."""

from pathlib import Path

VARS_DIRECTORY = "<ASLVarsDirectory>"

# name: (value, lowest, highest)
_TEMPLATE = {
    "lung_model": (0, 0, 1),
    "use_vp_flag": (0, 0, 1),
    **dict.fromkeys(("r_trachea_in", "r_trachea_out"), (20, 3, 500)),
    **dict.fromkeys(("r_left_in", "r_left_out", "r_right_in", "r_right_out"), (0, 0, 500)),
    **dict.fromkeys(("c_left_nom", "c_right_nom"), (25, 0.25, 125)),
    **dict.fromkeys(("c_left_s0_a1", "c_right_s0_a1"), (40, 8, 4000)),
    "parabolic_resistor_flag": (0, 0, 1),
    "non_linear_compliance_flag": (0, 0, 1),
    "function_residual_capacity": (0.5, "", ""),
    "spontaneous_breathing_flag": (1, 0, 1),
    "spontaneous_breathing_rate": (12, "", ""),
    "read_spont_breath_file_flag": (1, 0, 1),
    "spont_breath_input_file_name": ("example.in", "", ""),
    "spont_breath_file_directory": (VARS_DIRECTORY, "", ""),
    "file_frequency": (512, "", ""),
    "breath_file_time_increment": (0.0019531, "", ""),
}
_PARAMETRIC = {
    "read_spont_breath_file_flag": (0, 0, 1),
    "chest_wall_model": (3, "", ""),
    **dict.fromkeys(("spont_breath_esophageal_pressure", "exp_spont_breath_esophageal_pressure"), (0, 0, 150)),
}
# The sources name these two and give no law for either. These factors only make such a lung another than the plan's.
_PARABOLIC_RESISTANCE = 0.5
_NON_LINEAR_COMPLIANCE = 0.7


def write_template(path: Path, *, parametric: bool = False) -> None:
    """Write a stand-in for a lab's model, with the rows that the emulator reads. A parametric one makes no effort."""
    rows = [
        f"(emulator)\t{name.replace('_', ' '):<30}\t(any)\t{name:<30}\t=\t{value:<12}\t()\t({low})\t({high})"
        for name, (value, low, high) in (_TEMPLATE | _PARAMETRIC if parametric else _TEMPLATE).items()
    ]
    path.write_bytes("\r\n".join(["For the emulator only: a real ASL 5000 cannot load this.", *rows, ""]).encode())


def read_rows(path: Path) -> dict[str, str]:
    """Return each row's value by its name: the fields on either side of the one that holds ``=``."""
    rows = {}
    for line in path.read_bytes().decode("latin-1").split("\n")[1:]:
        fields = [field.strip() for field in line.split("\t")]
        if "=" in fields[1:-1]:
            at = fields.index("=", 1)
            rows[fields[at - 1]] = fields[at + 1]
    return rows


def mechanics(rows: dict[str, str]) -> tuple[float, float, float]:
    """Return a model's compliance in mL/cmH2O, resistance in cmH2O/(L/s) and residual volume in L."""
    compliance = float(rows["c_left_nom"]) + float(rows["c_right_nom"])
    left, right = (float(rows.get(f"r_{side}_in", 0)) for side in ("left", "right"))
    resistance = float(rows["r_trachea_in"]) + (left * right / (left + right) if left + right else 0.0)
    if float(rows.get("parabolic_resistor_flag", 0)):
        resistance *= _PARABOLIC_RESISTANCE
    if float(rows.get("non_linear_compliance_flag", 0)):
        compliance *= _NON_LINEAR_COMPLIANCE
    return compliance, resistance, float(rows.get("function_residual_capacity", 0.5))
