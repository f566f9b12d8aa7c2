"""The linear maps of which an equation is a sum: of mass, of stiffness, sparse, or of rank one."""
