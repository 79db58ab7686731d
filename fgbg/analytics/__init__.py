"""Turns tracks into events, line crossings, zone visits, distances and speeds."""
