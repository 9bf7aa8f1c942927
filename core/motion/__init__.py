"""How one frame maps to another, in place and in brightness, and resampling along that."""
