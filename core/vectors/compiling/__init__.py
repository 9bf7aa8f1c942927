"""How kernels get their machine code: from the cache, or from other processes that compile on all cores."""
