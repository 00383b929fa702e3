"""Kernels that build, train and discover families."""
