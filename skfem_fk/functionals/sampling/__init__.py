"""The random moves and waits of which `sample_paths` builds a path."""
