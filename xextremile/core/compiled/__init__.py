"""The Numba kernels. Each solves eight small problems at once, one per SIMD lane."""
