"""Fits a background to samples from the whole of a recording."""
