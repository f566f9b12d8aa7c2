"""Where the eigenvalues of the scheme's matrix lie."""
