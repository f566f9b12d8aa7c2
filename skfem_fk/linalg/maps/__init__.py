"""The linear maps in an equation's terms: mass, stiffness, other sparse, and rank one."""
