"""The sinks, which write each kind of output, and the folders into which they write."""
