"""Tells a caller who has passed SI values to a function that takes the model's units."""

import warnings
from typing import Any

import numpy as np

from saltflow.errors import InputError

_FLOWS = "streamfunction", "truth", "truths", "history", "window"
# By argument: the range of sizes that SI values have and plausible ones lack, that unit, and how to convert.
_SUSPECT = {
    **dict.fromkeys(_FLOWS, (200, np.inf, "m2 s-1", "multiply it by T / L^2")),
    **dict.fromkeys(("dt", "step"), (50, 1e9, "s", "divide it by T")),
    **dict.fromkeys(("length_ett", "every_ett", "window_ett"), (4e4, np.inf, "s", "divide it by 2.5 T")),
    "height": (1e4, np.inf, "m", "divide it by L"),
    "beta": (1e-13, 1e-9, "m-1 s-1", "multiply it by L T"),
    "damping": (1e-10, 1e-5, "s-1", "multiply it by T"),
    "bottom": (1e-9, 1e-4, "s-1", "multiply it by T"),
    "forcing": (1e-16, 1e-8, "s-2", "multiply it by T^2"),
    "stress": (1e-11, 1e-6, "m s-2", "multiply it by T^2 / L"),
    "stretching": (1e-14, 1e-5, "m-2, from a radius or a coupling in SI units", "use a radius over L"),
}


def check(**arguments: Any) -> None:
    """Refuse sizes that have no upper bound here, which are too large to run. The others run, with a warning.

    Other names, and values that are not numbers, are left to the caller's own checks.
    """
    for name in [name for name in arguments if name in _SUSPECT]:
        least, most, unit, fix = _SUSPECT[name]
        try:
            size = np.fmax.reduce(np.abs(np.asarray(arguments[name])), axis=None)  # land may be NaN
            if not least <= size < most:
                continue
        except (TypeError, ValueError):
            continue
        message = (
            f"{name} reaches {size:.3g}, which looks like {unit}, but saltflow takes the model's units here: {fix}, "
            "where L is the basin's width in m, and T the time unit in s. saltflow.fit_flow(flow) converts a flow and "
            "its physics, and saltflow.Sea works in SI units throughout"
        )
        if most == np.inf:
            raise InputError(message)
        warnings.warn(message, stacklevel=3)
