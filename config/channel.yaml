# Eddies that grow from a shear in a two-layer channel, in SI units. docs/oceans.md explains the keys,
# and docs/evidence.md has the results.
results: results/channel

physics:
  width: 1920 km # along the channel
  length: 960 km # from wall to wall
  periodic: true
  depths: [1000, 3000]
  deformation_radius: 25 km
  latitude: 29
  beta: 2e-11
  flow: 0.08 # of the top layer
  damping: 4e-7 # on the bottom layer
  speed: 0.8 # of the fastest eddies, which sets the step
  ett_seconds: 864000 # 10 days

fine:
  cells: 256
  order: 4
  seed: 7309
  spin_up: 1000 days
  coarse_spin_up: {cells: 128}
  record: 700 days
  snapshot_every: 2 days
  window_steps: 4

calibration:
  until: 400 days
  hindcast: {length: 20 days}

forecast: {order: 4, starts: 10, start_every: 30 days, length: 20 days, output_every: 2 days}

ensembles:
  - {name: deconvolved, cells: 64, members: 12, start: exact, noise: correlated, deconvolve: true, amplitude: tracked}
  - {name: paper, cells: 64, members: 12, order: 2}
  - {name: exact_white, cells: 64, members: 12, start: exact, order: 2}

# A twin experiment: the filter sees the fine run's sea level alone, and has to find the deep flow too.
assimilations:
  - name: sea_level
    cells: 64
    members: 32
    free_members: 4
    variables: [height]
    station_count: 128
    height_error_std: 0.01
    every: 4 days
    last: 640 days
