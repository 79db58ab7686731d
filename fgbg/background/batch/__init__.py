"""A background that is fitted to samples from the whole of a recording."""
