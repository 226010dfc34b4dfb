"""Benchmarks against other solvers, and the report on the compiled CUDA kernels."""
