"""The background model: how it is fitted, how it follows new frames, and how it is stored."""
