# Laid over veros_channel.yaml: the same top 600 m, as one layer under a rigid lid.
results: results/one_layer
source: {layers: [0, 600], radius: infinite}
