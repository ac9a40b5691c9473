"""The double gyre of veros_gyre.py, with an island beside its jet and a coast of capes and bays."""

import sys
from pathlib import Path

from veros import veros_routine
from veros.core.operators import at, update
from veros.core.operators import numpy as npx

# `veros run` does not look beside a set-up for its imports, and refuses a file that names two set-up classes.
sys.path.insert(0, str(Path(__file__).parent))
import veros_gyre


def land(x, y):
    """Whether each point is dry, given its distances in km east and north of the south-west corner."""
    island = npx.hypot((x - 480) / 75, (y - 510) / 105) < 1
    west_coast = x < 45 * (1 + npx.cos(2 * npx.pi * y / 900))
    south_cape = y < 165 * npx.exp(-(((x - 780) / 120) ** 2))
    north_east_corner = x + 1.5 * y > 2190
    return island | west_coast | south_cape | north_east_corner


class IslandSetup(veros_gyre.GyreSetup):
    @veros_routine
    def set_parameter(self, state):
        super().set_parameter(state)
        state.settings.identifier = "island"
        state.settings.runlen = 399.5 * veros_gyre.DAY

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        dry = land(vs.xt[:, None] / 1e3, vs.yt[None, :] / 1e3)
        vs.kbot = update(vs.kbot, at[...], npx.where(dry, 0, 1))
