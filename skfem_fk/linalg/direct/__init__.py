"""Direct solvers. Every factorisation of a global matrix is made here."""
