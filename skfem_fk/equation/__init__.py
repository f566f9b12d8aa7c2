"""Turn the user's `Model` into a `System`. Each feature adds or changes terms, in one file."""
