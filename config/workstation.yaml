# The paper without Firedrake: ./run --configfile config/paper.yaml config/workstation.yaml
fine: {engine: stencil, ranks: 1, threads: 2}
forecast: {precision: single}
