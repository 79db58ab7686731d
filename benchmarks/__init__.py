"""Benchmarks of fgbg's accuracy and speed against other tools. See docs/benchmarks.md."""
