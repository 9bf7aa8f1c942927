"""Method `liu-freeman`."""
