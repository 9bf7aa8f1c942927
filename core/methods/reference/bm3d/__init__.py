"""Method `bm3d`."""
