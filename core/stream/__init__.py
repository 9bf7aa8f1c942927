"""What every method stands on: the frames in hand, and the interface that it fills."""
