"""From tracks to what people came for: crossings of lines, visits to zones, and distances."""
