"""The size and the causes of a solution's error on one mesh."""
