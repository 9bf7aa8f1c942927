"""The published methods, as their papers give them. docs/methods.md lists where the text had to be interpreted."""
