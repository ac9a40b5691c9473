# Every stage in under a minute. Far too coarse to be turbulent: for tests and for trying a cluster.
results: results/tiny

fine:
  cells: 32
  threads: 1
  spin_up_ett: 0.8
  record_ett: 4.8
  segment_ett: 1.6
  snapshot_every_ett: 0.4

calibration:
  until_ett: 3.2
  hindcast: {starts: 2, members: 3}

forecast: {starts: 1, start_every_ett: 0.4, length_ett: 1.2, output_every_ett: 0.4, deformation_ett: 0.4}

ensembles:
  - {name: n8_v90, cells: 8, variance: 0.9, members: 4}
  - {name: n16_fitted, cells: 16, members: 3, start: exact, noise: correlated, deconvolve: true, amplitude: fit}

verification: {lagrangian_paths: 20, consistency_paths: 4, bootstrap_samples: 200}
