# Two layers in a wind-driven channel with an island, in SI units: every kind of basin at once, far too coarse to eddy.
# It stands alone, and does not go over config/tiny.yaml. Its results go where that one's do, for `Campaign`.
results: results/tiny

physics:
  width: 640 km
  length: 320 km
  periodic: true
  depths: [500, 1500]
  deformation_radius: 40 km
  latitude: 45
  wind_stress: {x: 0.005 + 0.02*sin(2*pi*y)}
  damping: [1e-7, 4e-7]
  land: abs(x - 0.375) < 0.125 and abs(y - 0.25) < 0.0625
  perturbation: 0.03
  speed: 0.2
  ett_seconds: 864000

fine:
  cells: 32
  threads: 1
  spin_up: 8 days
  record: 48 days
  segment: 16 days
  snapshot_every: 2 days
  window_steps: 4

calibration:
  until: 32 days
  hindcast: {starts: 2, members: 3}

forecast: {starts: 2, start_every: 4 days, length: 8 days, output_every: 4 days, deformation: 4 days}

ensembles:
  - {name: paper, cells: 16, members: 4}
  - {name: fitted, cells: 16, members: 3, start: exact, noise: correlated, deconvolve: true, amplitude: fit}

verification: {lagrangian_paths: 20, consistency_paths: 4, bootstrap_samples: 200}
