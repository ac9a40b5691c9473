"""The double gyre of veros_gyre.py with a coast, over a ridge and a seamount, under a wind that changes."""

import sys
from pathlib import Path

import numpy as np
from veros import veros_routine
from veros.core.operators import at, update
from veros.core.operators import numpy as npx

# `veros run` does not look beside a set-up for its imports, and refuses a file that names two set-up classes.
sys.path.insert(0, str(Path(__file__).parent))
import veros_gyre

DAY = veros_gyre.DAY
STEP = 25.0  # m: Veros's floor rises by whole levels
THICKNESS = np.array([STEP] * 5 + [875.0])  # from the bottom up


def land(x, y):
    """Whether each point is dry, given its distances in km east and north of the south-west corner."""
    west_coast = x < 40 * (1 + npx.sin(2 * npx.pi * y / 700))
    north_cape = y > 900 - 190 * npx.exp(-(((x - 620) / 110) ** 2))
    south_east_corner = x - 1.2 * y > 960
    return west_coast | north_cape | south_east_corner


def rise(x, y):
    """The height of the floor in m."""
    ridge = 100 * npx.exp(-(((x - 430 - 0.25 * (y - 450)) / 110) ** 2))
    seamount = 80 * npx.exp(-((npx.hypot(x - 850, y - 380) / 100) ** 2))
    return ridge + seamount


def stress(y, day):
    """The eastward wind stress in Pa, whose strength swings and whose belts shift. `y` runs from 0 to 1."""
    strength = 1 + 0.5 * npx.sin(2 * npx.pi * day / 47) + 0.3 * npx.sin(2 * npx.pi * day / 17)
    shift = 0.08 * npx.sin(2 * npx.pi * day / 71)
    return -veros_gyre.WIND * strength * (npx.cos(2 * npx.pi * (y - shift)) + 0.2 * npx.cos(npx.pi * y))


class RidgeSetup(veros_gyre.GyreSetup):
    @veros_routine
    def set_parameter(self, state):
        super().set_parameter(state)
        settings = state.settings
        settings.identifier = "ridge"
        settings.nz = len(THICKNESS)
        settings.runlen = 449.5 * DAY
        settings.r_bot = 1e-7 * veros_gyre.DEPTH / STEP  # on the lowest level: 1e-7 on the mean
        settings.enable_explicit_vert_friction, settings.enable_implicit_vert_friction = False, True

    @veros_routine
    def set_grid(self, state):
        super().set_grid(state)
        vs = state.variables
        vs.dzt = update(vs.dzt, at[...], THICKNESS)

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        x, y = vs.xt[:, None] / 1e3, vs.yt[None, :] / 1e3
        lowest_level = 1 + npx.round(rise(x, y) / STEP).astype(int)
        vs.kbot = update(vs.kbot, at[...], npx.where(land(x, y), 0, lowest_level))

    @veros_routine
    def set_forcing(self, state):
        vs = state.variables
        y = vs.yt / (state.settings.ny * veros_gyre.CELL)
        vs.surface_taux = stress(y, vs.time / DAY)[None, :] * vs.maskU[:, :, -1]
