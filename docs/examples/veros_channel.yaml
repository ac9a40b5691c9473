# Laid over the config that `inspect` prints for the Veros channel. docs/evidence.md has the results of:
#     ./run inspect channel.snapshot.nc --layers 600 --set skip=160days > channel.yaml
#     ./run --configfile channel.yaml docs/examples/veros_channel.yaml
#     ./run products --configfile channel.yaml docs/examples/veros_channel{,_one_layer}.yaml
#     ./run products --configfile channel.yaml docs/examples/veros_channel{,_one_layer}.yaml \
#         --config source.radius=fit results=results/reduced_gravity
results: results/two_layers
source: {ett_seconds: 864000} # stated, so that the one-layer campaign has the same dates
forecast: {starts: 8, length: 20 days}
ensembles:
  - {name: improved, cells: 30, members: 6, start: exact, deconvolve: true, noise: correlated, amplitude: fit}
