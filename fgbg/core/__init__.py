"""Types and helpers that every stage uses: frames, geometry, options, errors and threads."""
