# Better forecasts against the paper's, on the paper's fine run, which is made first if it is not there:
#     ./run --configfile config/paper.yaml config/workstation.yaml config/skill.yaml
results: results/skill

fine:
  folder: results/paper/fine
  cells: 512
  spin_up_ett: 40
  record_ett: 146
  segment_ett: 2

calibration:
  until_ett: 73
  hindcast: {starts: 24, members: 5}

forecast: {order: 4, starts: 10, start_every_ett: 7, length_ett: 10}

# The paper's method, and the single changes to it, keep the paper's scheme.
ensembles:
  - {name: paper, cells: 64, members: 20, order: 2}
  - {name: no_noise, cells: 64, members: 20, noise: none, order: 2}
  - {name: exact_white, cells: 64, members: 20, start: exact, order: 2}
  - {name: exact_correlated, cells: 64, members: 20, start: exact, noise: correlated, order: 2}
  - {name: deconvolved, cells: 64, members: 20, start: exact, noise: correlated, deconvolve: true, amplitude: fit}
  - {name: tracked, cells: 64, members: 20, start: exact, noise: correlated, deconvolve: true, amplitude: tracked}
  - name: deconvolved_residual
    cells: 64
    members: 20
    start: exact
    noise: correlated
    deconvolve: true
    amplitude: fit
    modes: residual
