"""From tracks to what happened."""
