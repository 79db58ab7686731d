"""Read and write frames: videos, cameras, image folders, stacks and arrays."""
