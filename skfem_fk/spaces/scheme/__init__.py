"""The matrices and loads of the LDG scheme, from the forms in `skfem_fk.forms`."""
