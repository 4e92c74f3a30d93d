"""Run by stlpy's own interpreter. Takes a problem's name; prints the seconds that building its model takes."""

import sys
import time

import numpy as np
from stlpy import benchmarks
from stlpy.solvers import GurobiMICPSolver

HORIZON = 25
SCENES = {
    "either_or": lambda: benchmarks.EitherOr((7, 8, 8, 9), (1, 2, 6, 7), (7, 8, 4.5, 5.5), (3, 5, 4, 6), HORIZON, 5),
    "narrow_passage": lambda: benchmarks.NarrowPassage(HORIZON),
    "many_target": lambda: benchmarks.RandomMultitarget(1, 5, 2, HORIZON, seed=0),
    "door_puzzle": lambda: benchmarks.DoorPuzzle(HORIZON, 2),
}

scene = SCENES[sys.argv[1]]()
spec, system = scene.GetSpecification(), scene.GetSystem()
started = time.perf_counter()
solver = GurobiMICPSolver(spec, system, np.array([2.0, 2.0, 0.0, 0.0]), HORIZON, verbose=False)
solver.model.update()
print(time.perf_counter() - started, solver.model.NumBinVars)
