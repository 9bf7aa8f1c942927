"""Method `live`."""
