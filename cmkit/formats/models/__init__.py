"""Formats of covariance models."""
