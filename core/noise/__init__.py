"""What noise a frame has: given, measured while running, or calibrated."""
