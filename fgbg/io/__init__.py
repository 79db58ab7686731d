"""Frames in and out: videos, image folders, stacks and arrays."""
