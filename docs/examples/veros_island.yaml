# Laid over the config that `inspect` prints for the Veros island. It compares two grids, and the paper's method.
results: results/island
forecast: {length: 30 days}
ensembles:
  - {name: improved, cells: 32, members: 6, start: exact, deconvolve: true, noise: correlated, amplitude: fit}
  - {name: paper, cells: 32, members: 6, order: 2}
  - {name: finer, cells: 40, members: 6, start: exact, deconvolve: true, noise: correlated, amplitude: fit}
