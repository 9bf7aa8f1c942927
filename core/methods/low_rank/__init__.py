"""Method `low-rank`."""
