"""The methods of the papers, to check and compare against. Nothing else in `core` depends on them."""
