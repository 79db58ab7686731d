"""Read TIFF stacks a page at a time: plain, ImageJ, OME and microscope formats."""
