"""A background that is learnt from a camera's past frames."""
