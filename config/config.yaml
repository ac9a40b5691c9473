# The demo, and the default of every key. An overlay changes only the keys it names:
#     ./run --configfile my.yaml
# Keys that end in _ett are in eddy turnover times (ett); 1 ett is 2.5 of the model's time units.
# With a source or `physics.width`, you can leave off the _ett and write a duration: `length: 30 days`.
# With a source, a date will do too: `until: 1901-03-01`.

results: results/demo # where all output goes
seed: 1 # with its start and its number, this fixes a member's random numbers
overwrite: false # true lets this config replace results that another config made

physics:
  damping: 0.01 # linear drag, per time unit; with layers, on the bottom one, or a list with one for each
  forcing: null # a formula in x and y, or {file: ..., variable: ...}; null is the paper's 0.1*sin(8*pi*x)
  vorticity: null # where spin-up starts, in the same forms; null is the paper's
  height: 1 # of the basin, whose width is 1; cells are square, so height x cells is a whole number
  beta: 0 # northward gradient of the planetary vorticity
  periodic: false # true joins east to west, which makes a channel
  land: null # a condition such as hypot(x - 0.5, y - 0.5) < 0.1, or {file: ..., variable: ...}
  perturbation: null # rms speed of a random flow that is added to the start; null is none, or with a width 1% of `speed`
  # With a source, these keys are in SI units or `fit`; see docs/sources.md.
  wind_stress: null # {x: ..., y: ...} in Pa; needs a source or a width
  bottom: null # depth of the floor in metres, as a formula or {file: ...}; or flat; or, with a source, fit
  # A width puts all of `physics` in SI units, and the times and steps that you leave as they are then follow from it.
  # See docs/oceans.md.
  width: null # west to east, in metres, or as `1920 km`
  length: null # south to north; null is `height` times the width
  depths: null # thickness of each layer, top first
  reduced_gravity: null # at each interface between layers; one more lays them on a deep layer at rest
  deformation_radius: null # the first, in place of reduced_gravity
  latitude: null # degrees north at the basin's middle, which give the Coriolis parameter and beta
  coriolis: null # per second, in place of the latitude's
  flow: null # eastward speed imposed on a channel's top layer, or a list with one for each
  density: 1025 # of the water, for the wind stress
  speed: null # of the fastest current, which sets the time step; null is a guess from the wind and the flow
  ett_seconds: null # one eddy turnover time; null is a round time that suits the speed and the size of the eddies

fine: # the detailed run, which makes the record
  cells: 256 # across the width of the basin
  engine: stencil # or firedrake
  order: 2 # the paper's scheme; 4 makes waves far more accurate, for a little more work
  ranks: 1 # MPI ranks, for firedrake
  threads: 2 # for stencil; results do not depend on it
  folder: null # null is <results>/fine; name another campaign's to share its fine run
  step_scale: 1.28 # the time step is step_scale / cells
  spin_up_ett: 32 # run first, and not used
  coarse_spin_up: null # {cells: 64} runs the first 80% of the spin-up on that grid, or the first `length_ett`
  seed: 1 # of physics.perturbation
  record_ett: 40 # the part that is stored and used; a whole number of segments
  segment_ett: 8 # one job, and the most that a crash can lose
  sample_every_ett: 0.4 # times that calibration uses
  snapshot_every_ett: 1 # times at which forecasts can start and be scored
  window_steps: 8 # fine steps stored at each sample: the coarsest ensemble has cells / window_steps cells

source: null # another model's output in place of the fine run; see docs/sources.md

calibration: # finds the noise, from what a coarse grid misses of the fine run
  until_ett: null # nothing later is used in calibration; null is half of the record
  filter: helmholtz # the kind of smoothing that takes the fine flow to a coarse grid; or box
  hindcast: # trial forecasts in the calibration period, which find `amplitude: fit` or `tracked`
    starts: 12 # from 8 on, the amplitude also follows the vorticity of each start
    members: 4
    length_ett: null # null is 5 ett (for `tracked`, the forecast's length), or what the calibration period allows

forecast:
  engine: stencil # or firedrake, one rank a member
  order: 2 # or 4, as for the fine run; an ensemble or a filter may have its own
  precision: double # or single, which is faster, on stencil
  step_scale: 1.28 # the time step is the longest within step_scale / cells that divides output_every_ett
  first_start_ett: null # null is the end of the calibration period, or later if a filter has no analysis by then
  starts: 3 # how many times each ensemble is started
  start_every_ett: 5
  length_ett: 10
  output_every_ett: 1
  today_ett: null # the newest forecast starts from the last frame up to here; null is the last of all
  files: null # other files on the source's grid, which then give that frame
  deformation_std: 0.25 # a deformed start is the smoothed record, moved by a flow times a random factor of this spread
  deformation_ett: 1 # how long that flow acts

# A list, so an overlay replaces it whole. The first ensemble gets the detailed figures.
#   name, cells, members  required; members counts for each start
#   variance: 0.9         share of the displacements' variance that the noise modes hold
#   noise: white          none, white or correlated
#   start: deformed       or exact: the smoothed record; or analysis: the members of a filter
#   assimilation: null    the name of that filter, if there are several
#   deconvolve: false     true undoes the smoothing before the run, and smooths the output again
#   amplitude: 1          factor on the noise; `fit`; or `tracked`, which follows the lead and the latest errors
#   modes: unresolved     or residual: what is still missing once the smoothing is undone
#   edges: given          open edges and a changing wind are followed, as a hindcast. In a true forecast
#                         they are `relaxed` to their mean, or `held` as they were at the start
#   order: 2              or 4; if it is left out, forecast.order
#   subsets: []           also merge and score the first so many members
ensembles:
  - {name: n32_v90, cells: 32, variance: 0.9, members: 12, subsets: [6]}
  - {name: n32_v50, cells: 32, variance: 0.5, members: 12}
  - {name: n64_v90, cells: 64, variance: 0.9, members: 12}
  - {name: n32_no_noise, cells: 32, members: 12, noise: none}
  - {name: n32_exact_white, cells: 32, members: 12, start: exact}
  - {name: n32_exact_correlated, cells: 32, members: 12, start: exact, noise: correlated}
  - {name: n32_deconvolved, cells: 32, members: 12, start: exact, noise: correlated, deconvolve: true, amplitude: fit, order: 4}
  - {name: n32_from_analyses, cells: 32, members: 4, start: analysis, noise: correlated, deconvolve: true, amplitude: 0.4, order: 4}

# Filters, which keep an ensemble close to observations; see docs/filters.md.
# This one and n32_from_analyses go together: an overlay that replaces only one of the two lists, or names a source,
# drops them both. A filter runs on forecast.engine, in forecast.precision.
#   name, cells           required
#   method: letkf         a Kalman filter; or particle; or none, for a run that ignores the observations
#   members: 32           up to 2,000
#   free_members: 8       of the free run, which gets no observations and is shown for comparison; 0 for none
#   first_ett, last_ett   the period whose observations are used; all after calibration, if they are left out
#   block_ett: 10         one job, and the most that a crash can lose
#   window_ett: null      observations within so long share an analysis; null is up to 0.4, 0 is one for each time
#   average: null         dense observations are averaged over each cell; null is true, but for a twin
#   threads: 1, ranks: 1  share the members, and change no number; firedrake takes ranks only
# Your observations:
#   observations: null    CSV or NetCDF files; null makes a twin experiment, which samples the record
#   error_std: null       the instrument's error, for rows that state none; a twin's velocities get 2e-3
#   depth: null           in metres: one, or [top, bottom]
#   flags: null           the quality flags that pass; null is [good, probably_good]
#   withhold: 0           stations that only score the filter: a share, or a list of names
#   truth: false          true if the record is the flow that was observed, so that it can score the filter
# A twin, whose positions and errors are in SI units if the case is:
#   stations: 7           so many across the basin, or a list of [x, y]
#   station_count: null   so many in all, in place of `stations`
#   withheld_stations: 16 further ones, placed at random
#   variables: [u, v]     also streamfunction, and height: the sea level
#   layers: [0]           in which all but the sea level is observed; 0 is the top
#   every_ett: null       a multiple of fine.snapshot_every_ett, or of fine.sample_every_ett, which null is
#   streamfunction_error_std: 1e-4
#   height_error_std: 0.01    in metres; 1e-4 without units
#   tracks: null          sea level is observed along a satellite's straight passes, and not at the stations
#     repeat              required: the time after which it flies the same tracks again
#     passes: 16          in that time, northward and southward in turn
#     spacing: null       between the points of a track; null is one coarse cell
#     angle: 25           degrees from north
# The model:
#   noise: correlated, variance: 0.99, modes: unresolved, deconvolve: true, and order: as for an ensemble
#   amplitude: null       factor on the noise; null is tuned as it runs, and `fit` is found from trial forecasts
#   representation_std: null  the part of an observed velocity that the coarse grid cannot hold; null is tuned
#   nudging: true         pushes members towards observations that they are too far from to fit
# The Kalman filter, where null is tuned:
#   half_width: null      half the distance over which an observation acts, in basin widths
#   relaxation: null      from 0 to 1: how far the members' differences are restored after an analysis
# The particle filter:
#   threshold: 0.5        each stage keeps the effective size above this share of the members
#   most_stages: 8        in one analysis
#   moves: 1              jitters in a stage
#   correlation: 0.9      of a jittered member's noise with its earlier noise
assimilations:
  - {name: letkf, cells: 32, members: 16, free_members: 4, stations: 15, block_ett: 20, order: 4}

verification:
  lagrangian_paths: 200 # stochastic paths from each point in the Lagrangian test
  consistency_paths: 16 # Brownian paths in the convergence tests
  bootstrap_samples: 2000 # resamplings of the start dates

dask:
  scheduler: null # address of a dask.distributed scheduler, such as tls://host:8786; null merges within the job
  workers: 1 # processes of a merge job when there is no scheduler

cluster: # used with --profile workflow/profiles/slurm; see docs/cluster.md
  partition: null
  account: null
  mpi_launcher: null # null is `srun --mpi=pmix` inside a SLURM job and `mpiexec` elsewhere
  ranks_per_node: null # null lets SLURM place the MPI ranks
  particles_per_job: 1 # members that run one after another in each submission
  resources: {} # in place of the estimates, by rule: {particle: {mem_mb: 2000, runtime_minutes: 30}}
