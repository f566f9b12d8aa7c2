"""Fields: whatever the user gives as a function of space, turned into values at points."""
