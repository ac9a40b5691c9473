# A demo-sized campaign with the fine run on Firedrake, on two MPI ranks.
results: results/firedrake

fine:
  cells: 128
  engine: firedrake
  ranks: 2
  spin_up_ett: 16
  record_ett: 24

forecast: {starts: 2, start_every_ett: 4, length_ett: 8}

ensembles:
  - {name: n32_v90, cells: 32, variance: 0.9, members: 16}
  - {name: n64_v90, cells: 64, variance: 0.9, members: 16}
