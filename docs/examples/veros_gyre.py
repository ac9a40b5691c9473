"""A wind-driven double gyre for Veros: 1200 by 900 km, 1000 m deep, on a beta plane. See docs/own-flow.md."""

from veros import VerosSetup, veros_routine
from veros.core.operators import at, update
from veros.core.operators import numpy as npx

DAY = 86400
CELL, DEPTH = 15e3, 1000.0  # m
WIND = 0.06  # N m-2
BETA = 2e-11  # m-1 s-1


class GyreSetup(VerosSetup):
    @veros_routine
    def set_parameter(self, state):
        settings = state.settings
        settings.identifier = "gyre"
        settings.nx, settings.ny, settings.nz = 80, 60, 2
        settings.x_origin = settings.y_origin = CELL  # the first east and north faces
        settings.dt_mom = settings.dt_tracer = 5400
        settings.runlen = 585.5 * DAY
        settings.enable_conserve_energy = False
        settings.enable_bottom_friction, settings.r_bot = True, 2e-7  # on the lower half: 1e-7 on the mean
        settings.enable_explicit_vert_friction, settings.kappaM_0 = True, 5.0
        settings.enable_biharmonic_friction, settings.A_hbi = True, 2e10

    @veros_routine
    def set_grid(self, state):
        vs = state.variables
        vs.dxt = update(vs.dxt, at[...], CELL)
        vs.dyt = update(vs.dyt, at[...], CELL)
        vs.dzt = update(vs.dzt, at[...], DEPTH / 2)

    @veros_routine
    def set_coriolis(self, state):
        vs = state.variables
        vs.coriolis_t = update(vs.coriolis_t, at[...], 7e-5 + BETA * vs.yt[None, :])

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        vs.kbot = update(vs.kbot, at[...], 1)

    @veros_routine
    def set_initial_conditions(self, state):
        vs = state.variables
        vs.temp = update(vs.temp, at[...], 10.0)
        vs.salt = update(vs.salt, at[...], 35.0)
        y = vs.yt / (state.settings.ny * CELL)
        # The second term makes the two gyres unequal, so that the jet between them meanders from the start.
        stress = -WIND * (npx.cos(2 * npx.pi * y) + 0.2 * npx.cos(npx.pi * y))
        vs.surface_taux = stress[None, :] * vs.maskU[:, :, -1]

    @veros_routine
    def set_forcing(self, state):
        pass

    @veros_routine
    def set_diagnostics(self, state):
        snapshot = state.diagnostics["snapshot"]
        snapshot.output_frequency = DAY / 2
        snapshot.output_variables = ["u", "v", "ht", "dzt", "coriolis_t", "surface_taux"]

    @veros_routine
    def after_timestep(self, state):
        pass
