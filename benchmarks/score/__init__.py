"""The scoreboard: masks, tracks and events against labels. See docs/benchmarks.md."""
