"""The banded recursion of a covariance model, and its length bands."""
