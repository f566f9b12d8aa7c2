"""Where the eigenvalues of a stiffness matrix lie."""
