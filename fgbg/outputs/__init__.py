"""One writer for each kind of result, and the folder in which they appear whole."""
