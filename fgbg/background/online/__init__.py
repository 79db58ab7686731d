"""Learns a background from a camera's past frames."""
