"""Estimating and simulating a model's E-value parameters."""
