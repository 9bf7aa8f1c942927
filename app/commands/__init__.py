"""One module a command, each with `add_arguments` and `run`. Its docstring is the help."""
