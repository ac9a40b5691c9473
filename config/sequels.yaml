# A two-layer channel of the size in the authors' sequels, with the fine run on Firedrake under MPI. For a cluster:
#     ./run --profile workflow/profiles/slurm --configfile config/sequels.yaml site.yaml
# It stands alone, or goes over channel.yaml. It has their grid, and makes no claim to reproduce their numbers.
results: results/sequels

physics:
  width: 3840 km
  length: 1920 km
  periodic: true
  depths: [1000, 3000]
  deformation_radius: 25 km
  latitude: 29
  beta: 2e-11
  flow: 0.06
  damping: 4e-7

fine:
  cells: 2048
  engine: firedrake
  ranks: 128
  spin_up: 3000 days
  coarse_spin_up: {cells: 512, length: 2800 days}
  record: 700 days
  segment: 20 days
  snapshot_every: 2 days
  window_steps: 16

calibration:
  until: 400 days
  hindcast: {length: 20 days}

forecast: {starts: 10, start_every: 30 days, length: 20 days, output_every: 2 days}

ensembles:
  - {name: deconvolved, cells: 128, members: 50, start: exact, noise: correlated, deconvolve: true, amplitude: fit}
  - {name: paper, cells: 128, members: 50}
  - {name: n256_paper, cells: 256, members: 50}

assimilations:
  - {name: sea_level, cells: 128, members: 64, variables: [height], station_count: 512, every: 4 days, last: 640 days}

cluster: {particles_per_job: 50}
