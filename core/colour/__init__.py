"""A sensor's colour: what is stated of it, and how it is measured."""
