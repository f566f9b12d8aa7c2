"""One reader per format. Each returns `Contents`, or raises a `ValueError` that says why not."""
