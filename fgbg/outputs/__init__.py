"""The writers of each kind of result, and the folders into which results are published."""
