# A wind-driven double gyre with an eddying jet, at the demo's size. docs/evidence.md has its results.
results: results/gyre

physics:
  height: 0.75
  beta: 15
  damping: 0.04
  # The wind's curl. It is a little stronger in the north, so that the two gyres do not mirror each other.
  forcing: -0.035*sin(2*pi*y/0.75)*(1+0.3*(y-0.375))
  vorticity: "0"

fine: {cells: 256, order: 4, spin_up_ett: 24, record_ett: 56}

calibration: {until_ett: 28}

forecast: {order: 4, starts: 6, start_every_ett: 4, length_ett: 5}

# The paper's method, and the single changes to it, keep the paper's scheme.
ensembles:
  - {name: paper, cells: 64, members: 8, order: 2}
  - {name: no_noise, cells: 64, members: 8, noise: none, order: 2}
  - {name: exact_white, cells: 64, members: 8, start: exact, order: 2}
  - {name: exact_correlated, cells: 64, members: 8, start: exact, noise: correlated, order: 2}
  - {name: deconvolved, cells: 64, members: 8, start: exact, noise: correlated, deconvolve: true, amplitude: fit}

assimilations: []
