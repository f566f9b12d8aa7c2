"""Write shifts, which are functions of a few fields, as short sums of fixed functions of space."""
