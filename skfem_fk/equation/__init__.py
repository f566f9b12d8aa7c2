"""From what the user stated to a `System`. Each feature adds or changes terms, in one file."""
