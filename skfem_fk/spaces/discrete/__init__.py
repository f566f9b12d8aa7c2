"""L on one basis: its matrices, its data, and what is read of its states."""
