"""The error of forecasts in a window with open edges, over that of the whole basin's forecast there.

Run from tests/: python -m benchmarks.window
"""

import numpy as np

from saltflow import Solver
from saltflow.model.physics import ETT
from support import windows

EVERY_ETT, LEADS, STARTS = 0.1, [2, 5, 10, 20, 40], range(0, 240, 40)
WINDOWS = {"middle": ((0.25, 0.25), 0.5), "western wall": ((0, 0.375), 0.5)}

if __name__ == "__main__":
    solver = Solver(128)
    windows.advance(solver, 125 * ETT, 0.01)
    frames = windows.fine_frames(solver, STARTS[-1] + LEADS[-1], EVERY_ETT)
    np.set_printoptions(precision=2, suppress=True)
    print("lead in ett", EVERY_ETT * np.array(LEADS))
    for cells in (32, 64):
        for name, place in WINDOWS.items():
            runs = (frames[start:][: LEADS[-1] + 1] for start in STARTS)
            squares = np.array([windows.squared_errors(run, EVERY_ETT, cells, *place)[:, LEADS] for run in runs])
            whole, given, held = np.sqrt(squares.mean(axis=0))
            worst = np.sqrt(squares[:, 1] / squares[:, 0]).max(axis=0)
            print(f"{cells} cells, {name}: given {given / whole}, worst start {worst}, held {held / whole}")
            print(f"  the whole basin's error, in thousandths: {1000 * whole}")
