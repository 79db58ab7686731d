"""Segment a frame against its background, and score masks against ground truth."""
