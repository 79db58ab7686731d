"""The background model: how it is fitted, how it follows new frames, and how it is stored.

The name of a tuned number ends in its unit. Levels are grey levels, each a 255th of the source's
range. A log is the natural logarithm of a ratio of brightness. Pixels are those of the working
size. Cells are 2×2 of those pixels, except in the light grid.
"""
