"""The benchmarks behind `shutterwise bench`. docs/performance.md holds their results."""
