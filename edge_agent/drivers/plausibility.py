"""Whether a value could be a real measurement at a transformer. For hints while commissioning."""

import math

# The lowest and highest value, and the smallest size other than 0: swapped bytes often give 1e-38.
_RANGES = {
    "A": (0.0, 2e5, 1e-4),
    "V": (0.0, 1.3e6, 1e-3),
    "W": (-5e9, 5e9, 1e-3),
    "var": (-5e9, 5e9, 1e-3),
    "VA": (0.0, 5e9, 1e-3),
    "Wh": (-1e15, 1e15, 1e-3),
    "varh": (-1e15, 1e15, 1e-3),
    "Hz": (0.0, 70.0, 15.0),
    "degC": (-60.0, 250.0, 1e-3),
    "%": (-100.0, 500.0, 1e-4),
    "ppm": (0.0, 2e5, 1e-4),
    "pu": (0.0, 5.0, 1e-5),
    "hPa": (-2000.0, 20_000.0, 1e-3),
    "deg": (-360.0, 360.0, 1e-4),
}
_ANY = (-1e10, 1e10, 1e-9)


def implausible(value: float, our_unit: str) -> bool:
    lowest, highest, smallest = _RANGES.get(our_unit, _ANY)
    return not math.isfinite(value) or not lowest <= value <= highest or 0 < abs(value) < smallest
