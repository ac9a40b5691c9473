"""A stratified, eddying channel for Veros: 720 by 432 km, 2000 m deep, periodic in x, on a beta plane.

The south is kept warmer than the north. The eastward shear that balances this is baroclinically unstable.
"""

import numpy as np
from veros import VerosSetup, veros_routine
from veros.core.density.linear_eq import betaT as EXPANSION
from veros.core.operators import at, update
from veros.core.operators import numpy as npx

DAY = 86400
CELL = 12e3  # m
CORIOLIS, BETA = 4e-5, 2e-11  # s-1 in mid-channel, and m-1 s-1
RELAXATION = 30 * DAY

# Veros counts its levels from the bottom up.
THICKNESS = np.array([800.0, 600.0, 350.0, 250.0])  # m
TEMPERATURE = np.array([4.0, 4.5, 5.6, 6.5])  # deg C, in mid-channel
CONTRAST = np.array([0.15, 0.35, 0.5, 0.4])  # K by which the south wall is warmer than that, and the north colder


def target_temperature(state):
    """The temperature towards which the mean along the channel is relaxed, by y and level."""
    y = state.variables.yt / (state.settings.ny * CELL)
    # A finer set-up splits the lowest level, whose parts all have its temperature.
    level = np.maximum(np.arange(-state.settings.nz, 0), -len(THICKNESS))
    return TEMPERATURE[level] + CONTRAST[level] * npx.cos(npx.pi * y)[:, None]


def thermal_wind(state):
    """The eastward speed that balances the target temperature over a bottom level at rest, by y and level."""
    vs = state.variables
    gradient = npx.gradient(target_temperature(state), CELL, axis=0)
    shear = -state.settings.grav * EXPANSION * gradient / vs.coriolis_t[0, :, None]
    steps = (shear[:, 1:] + shear[:, :-1]) / 2 * vs.dzw[:-1]
    return npx.pad(npx.cumsum(steps, axis=1), ((0, 0), (1, 0)))


def perturbation(state):
    """Northward speeds of about 7 cm/s, by x and y. They are alike at all depths, so they excite few internal waves."""
    vs, settings = state.variables, state.settings
    x, y = vs.xt[:, None] / (settings.nx * CELL), vs.yu / (settings.ny * CELL)
    random = np.random.default_rng(0)
    return 0.05 * sum(
        npx.sin(2 * npx.pi * (along * x + random.random())) * npx.sin(npx.pi * across * y)
        for along in range(2, 6)
        for across in (1, 2)
    )


class ChannelSetup(VerosSetup):
    thickness = THICKNESS

    @veros_routine
    def set_parameter(self, state):
        settings = state.settings
        settings.identifier = "channel"
        settings.nx, settings.ny, settings.nz = 60, 36, len(self.thickness)
        settings.x_origin = settings.y_origin = CELL  # the first east and north faces
        settings.enable_cyclic_x = True
        settings.dt_mom = settings.dt_tracer = 2400  # limited by the fastest internal wave
        settings.runlen = 420 * DAY
        settings.enable_conserve_energy = False
        settings.enable_tempsalt_sources = True
        # Keep this on: without vertical friction, Veros 1.7.0 sums the other frictions over all past steps.
        settings.enable_explicit_vert_friction, settings.kappaM_0 = True, 1e-4
        settings.enable_bottom_friction, settings.r_bot = True, 1.5e-6  # on the lowest level
        settings.enable_biharmonic_friction, settings.A_hbi = True, 1.5e10
        settings.enable_biharmonic_mixing, settings.K_hbi = True, 1.5e10

    @veros_routine
    def set_grid(self, state):
        vs = state.variables
        vs.dxt = update(vs.dxt, at[...], CELL)
        vs.dyt = update(vs.dyt, at[...], CELL)
        vs.dzt = update(vs.dzt, at[...], self.thickness)

    @veros_routine
    def set_coriolis(self, state):
        vs = state.variables
        y = vs.yt - state.settings.ny * CELL / 2
        vs.coriolis_t = update(vs.coriolis_t, at[...], CORIOLIS + BETA * y[None, :])

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        vs.kbot = update(vs.kbot, at[...], 1)

    @veros_routine
    def set_initial_conditions(self, state):
        vs = state.variables
        vs.temp = update(vs.temp, at[...], (target_temperature(state) * vs.maskT)[..., None])
        vs.salt = update(vs.salt, at[...], 35.0)
        u = thermal_wind(state) * vs.maskU
        vs.u = update(vs.u, at[...], u[..., None])
        # Veros starts with a step of the pressure gradient alone, which would set off inertial waves: cancel it.
        kick = (1.5 + state.settings.AB_eps) * state.settings.dt_mom * vs.coriolis_t[..., None] * u
        # It also removes the divergence of the depth mean, which gives the perturbation its eastward part.
        v = (perturbation(state)[..., None] - kick) * vs.maskV
        vs.v = update(vs.v, at[...], v[..., None])

    @veros_routine
    def set_forcing(self, state):
        vs = state.variables
        # Only the mean is relaxed, so that the eddies are not damped. Under MPI, split the channel in y alone.
        wet = vs.maskT[2:-2]
        mean = (vs.temp[2:-2, :, :, vs.tau] * wet).sum(axis=0) / npx.maximum(wet.sum(axis=0), 1)
        vs.temp_source = (target_temperature(state) - mean) / RELAXATION * vs.maskT

    @veros_routine
    def set_diagnostics(self, state):
        snapshot = state.diagnostics["snapshot"]
        snapshot.output_frequency = DAY / 2
        snapshot.output_variables = ["u", "v", "temp", "ht", "dzt", "coriolis_t"]

    @veros_routine
    def after_timestep(self, state):
        pass
