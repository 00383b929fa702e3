"""Kernels that fold and parse single sequences."""
