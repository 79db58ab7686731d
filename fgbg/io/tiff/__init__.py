"""TIFF stacks: plain, ImageJ, OME and those of microscopes, read a page at a time."""
