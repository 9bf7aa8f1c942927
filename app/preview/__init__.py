"""A page in a browser that shows what the cameras see."""
