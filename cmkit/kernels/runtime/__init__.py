"""What kernels are compiled and run with: the decorators, the cache, vectors and semirings.

Only the modules of `compiler/` import numba or llvmlite at their top. A run whose kernels are compiled needs neither.
"""
