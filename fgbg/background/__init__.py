"""The video model: how it is fitted, how it follows new frames, and its file."""
