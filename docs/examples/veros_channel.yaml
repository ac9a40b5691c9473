# Laid over the config that `inspect` prints for the Veros channel. See docs/veros.md.
results: results/two_layers
source: {ett_seconds: 864000} # stated, so that the one-layer campaign has the same dates
forecast: {starts: 8, length: 20 days}
ensembles:
  - {name: improved, cells: 30, members: 6, start: exact, deconvolve: true, noise: correlated, amplitude: fit}
