"""`fgbg separate`: each input planned, done in parts, assembled and published."""
