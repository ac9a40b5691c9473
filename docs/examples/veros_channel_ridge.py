"""The stratified channel of veros_channel.py, with a ridge of 150 m across it."""

import sys
from pathlib import Path

import numpy as np
from veros import veros_routine
from veros.core.operators import at, update
from veros.core.operators import numpy as npx

# `veros run` does not look beside a set-up for its imports, and refuses a file that names two set-up classes.
sys.path.insert(0, str(Path(__file__).parent))
import veros_channel

STEP = 50.0  # m: Veros's floor rises by whole levels
LOWEST, *UPPER = veros_channel.THICKNESS


class ChannelRidgeSetup(veros_channel.ChannelSetup):
    thickness = np.array([STEP] * 4 + [LOWEST - 4 * STEP, *UPPER])

    @veros_routine
    def set_parameter(self, state):
        super().set_parameter(state)
        settings = state.settings
        settings.identifier = "channel_ridge"
        settings.r_bot *= LOWEST / STEP  # the same stress, on a thinner level

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        rise = 150 * npx.exp(-(((vs.xt[:, None] - 360e3) / 80e3) ** 2))
        vs.kbot = update(vs.kbot, at[...], 1 + npx.round(rise / STEP).astype(int))
