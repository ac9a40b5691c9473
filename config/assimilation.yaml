# Filters, and forecasts from them, on the paper's fine run, which is made first if it is not there:
#     ./run --configfile config/paper.yaml config/workstation.yaml config/assimilation.yaml
results: results/assimilation

fine:
  folder: results/paper/fine
  cells: 512
  spin_up_ett: 40
  record_ett: 146
  segment_ett: 2

calibration: {until_ett: 73}

forecast: {order: 4, precision: single, first_start_ett: 80, starts: 11, start_every_ett: 6, length_ett: 5}

# Velocity is observed each 0.4 ett with an error of 2e-3, at 7 x 7 or 15 x 15 stations.
assimilations:
  - {name: letkf_49, cells: 64, stations: 7, free_members: 16}
  - {name: letkf_225, cells: 64, stations: 15, free_members: 0}
  - {name: letkf_49_no_noise, cells: 64, stations: 7, free_members: 0, noise: none}
  - {name: particle_49, cells: 64, stations: 7, free_members: 0, method: particle, last_ett: 103}
  - {name: particle_49_not_nudged, cells: 64, stations: 7, free_members: 0, method: particle, last_ett: 88, nudging: false}

ensembles:
  - {name: paper, cells: 64, members: 12, order: 2}
  - &from_analyses
    name: from_225
    assimilation: letkf_225
    cells: 64
    members: 12
    start: analysis
    variance: 0.99
    noise: correlated
    deconvolve: true
    amplitude: 0.25
  - {<<: *from_analyses, name: from_49, assimilation: letkf_49}
