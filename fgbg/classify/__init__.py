"""Classify objects with a pretrained detector. See docs/classes.md."""
