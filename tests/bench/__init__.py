"""The benchmark behind docs/performance.md; `tests/run bench` runs it."""
