"""Which detection is which object, frame after frame. Begin at `tracker.py`."""
