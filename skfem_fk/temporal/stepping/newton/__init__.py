"""Newton's method for the equations of an implicit time step. It solves linear steps too."""
