"""Split fixed-camera video into background and foreground."""
