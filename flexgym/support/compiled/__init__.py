"""All that touches numba: the decorators for kernels, and the cache of their machine code."""
