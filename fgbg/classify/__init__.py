"""What each object is, according to a pretrained detector. See docs/classes.md."""
