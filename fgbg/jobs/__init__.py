"""The work behind each command. A job writes one source's results."""
