"""The work behind `fgbg watch`: a stream that may drop, its events, and their folder."""
