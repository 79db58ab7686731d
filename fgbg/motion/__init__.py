"""From masks to what happened: tracks and events."""
