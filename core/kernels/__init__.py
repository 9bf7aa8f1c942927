"""The hot loops. Internal: they check no bounds, so only `shutterwise.core` calls them, with padded arrays."""
