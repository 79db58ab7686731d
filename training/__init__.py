"""Trains the network that finds objects. See docs/network.md."""
