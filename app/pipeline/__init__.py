"""The live path: capture, denoise, and hand on to outputs, each on a thread of its own."""
