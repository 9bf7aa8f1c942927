"""The toolkit that kernels are written with."""
