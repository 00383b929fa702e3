"""Formats of unaligned sequences."""
