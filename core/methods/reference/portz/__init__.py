"""Method `portz`."""
