"""A simulated camera: a window that moves over a scene in linear light, with motion blur and sensor noise."""
