"""Two implementations of one discretisation. Only these import Firedrake, PETSc, Numba or llvmlite."""
