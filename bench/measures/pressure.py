"""The pressure that a device gave."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from polygraph.night import RATE_HZ
from polygraph.recording import Floats

# Pressure figures are of a moving mean, so that breathing, relief and airway tests do not count as therapy.
PRESSURE_MEAN_S = 15.0


def pressure_figures(pressure: Floats) -> dict[str, float]:
    names = ("pressure_mean_cmh2o", "pressure_median_cmh2o", "pressure_p95_cmh2o", "pressure_max_cmh2o")
    known = pressure[np.isfinite(pressure)]
    if not len(known):
        return dict.fromkeys(names, np.nan)
    level = uniform_filter1d(known.astype(float, copy=False), round(PRESSURE_MEAN_S * RATE_HZ))
    mean, highest = float(level.mean()), float(level.max())
    return dict(
        zip(names, [mean, *np.percentile(level, [50, 95], overwrite_input=True).tolist(), highest], strict=True)
    )
