# The whole paper, with its own method, and the fine run on Firedrake under MPI.
results: results/paper

fine:
  cells: 512
  engine: firedrake
  ranks: 8
  spin_up_ett: 40
  record_ett: 146
  segment_ett: 2

calibration: {until_ett: 73}

forecast: {starts: 1, length_ett: 20}

ensembles:
  - {name: n64_v90, cells: 64, variance: 0.9, members: 500, subsets: [225]}
  - {name: n64_v50, cells: 64, variance: 0.5, members: 500, subsets: [225]}
  - {name: n128_v90, cells: 128, variance: 0.9, members: 225}
  - {name: n256_v90, cells: 256, variance: 0.9, members: 225}
  # Controls, which the paper lacks: each has only one of its two sources of spread.
  - {name: n64_no_noise, cells: 64, members: 100, noise: none}
  - {name: n64_exact_white, cells: 64, members: 100, start: exact}

verification: {consistency_paths: 200}
