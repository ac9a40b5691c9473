# Is the spread right? The two fitted amplitudes on another realisation of the paper's flow:
#     ./run --configfile config/paper.yaml config/workstation.yaml config/spread.yaml
results: results/spread

physics: {vorticity: "sin(9*pi*x)*sin(6*pi*y) + 0.4*cos(7*pi*x)*cos(4*pi*y)"}

fine:
  cells: 512
  spin_up_ett: 40
  record_ett: 146
  segment_ett: 2

calibration:
  until_ett: 73
  hindcast: {starts: 32, members: 8}

forecast: {order: 4, starts: 22, start_every_ett: 3, length_ett: 10}

ensembles:
  - {name: tracked, cells: 64, members: 12, start: exact, noise: correlated, deconvolve: true, amplitude: tracked}
  - {name: deconvolved, cells: 64, members: 12, start: exact, noise: correlated, deconvolve: true, amplitude: fit}
