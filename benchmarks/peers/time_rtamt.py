"""Run by RTAMT's own interpreter. Takes a spec and a .npy file of two signals; prints seconds and robustness."""

import sys
import time

import numpy as np
import rtamt

a, b = np.load(sys.argv[2]).tolist()
spec = rtamt.StlDiscreteTimeSpecification()
spec.declare_var("a", "float")
spec.declare_var("b", "float")
spec.spec = sys.argv[1]
spec.parse()
started = time.perf_counter()
values = spec.evaluate({"time": list(range(len(a))), "a": a, "b": b})
print(time.perf_counter() - started, values[0][1])
