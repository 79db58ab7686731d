"""The library: from a source to its segments, their models and their frames."""
