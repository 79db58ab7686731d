"""One run, from a source to its files; segments; many inputs."""
