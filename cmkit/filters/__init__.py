"""Choosing the few places of a target that the covariance model scores."""
