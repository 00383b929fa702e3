"""Formats of multiple alignments."""
