"""The test cases of docs/performance.md, and the command that scores them."""
