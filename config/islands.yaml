# A wind-driven double gyre in two layers, with a slanting coast and an island, at the demo's size.
# docs/oceans.md explains the keys, and docs/evidence.md has the results.
results: results/islands

physics:
  width: 1536 km
  depths: [500, 2500]
  deformation_radius: 35 km
  latitude: 35
  wind_stress: {x: -0.035*cos(2*pi*y)} # westerlies in the middle; x and y are in basin widths
  damping: [2e-8, 2e-7]
  land: x < 0.04 + 0.2*y^2 or hypot(x - 0.45, (y - 0.45)/1.5) < 0.06
  speed: 1.4 # of the jet, which sets the step
  ett_seconds: 432000 # 5 days

fine:
  cells: 144
  spin_up: 1600 days
  coarse_spin_up: {cells: 64, length: 1500 days}
  record: 480 days
  snapshot_every: 2 days
  window_steps: 4

calibration:
  until: 280 days
  hindcast: {starts: 8, length: 12 days}

forecast: {starts: 8, start_every: 24 days, length: 20 days, output_every: 4 days, order: 4}

# From the paper's method to the best: order 4, an exact start and a fitted amplitude; noise with memory; deconvolution.
ensembles:
  - {name: paper, cells: 48, members: 6, order: 2}
  - {name: exact_white, cells: 48, members: 6, start: exact, amplitude: fit}
  - {name: exact_correlated, cells: 48, members: 6, start: exact, noise: correlated, amplitude: fit}
  - {name: deconvolved, cells: 48, members: 6, start: exact, noise: correlated, deconvolve: true, amplitude: fit}

verification: {lagrangian_paths: 100, consistency_paths: 8}
