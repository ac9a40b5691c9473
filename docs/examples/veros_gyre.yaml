# Laid over the config that `inspect` prints for the Veros gyre in docs/own-flow.md.
# It compares our options with the paper's method, each with and without noise.
forecast: {length: 50 days}
ensembles:
  - {name: improved, cells: 32, members: 8, start: exact, deconvolve: true, noise: correlated, amplitude: fit}
  - {name: improved_no_noise, cells: 32, members: 2, start: exact, deconvolve: true, noise: none}
  - {name: paper, cells: 32, members: 8, order: 2}
  - {name: paper_no_noise, cells: 32, members: 8, noise: none, order: 2}
