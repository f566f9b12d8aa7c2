"""What a run gives to the user, and what may be read of it."""
