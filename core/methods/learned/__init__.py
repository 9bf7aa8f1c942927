"""The learned last stage of `live` and `best`: a small network that corrects their filtered merge."""
