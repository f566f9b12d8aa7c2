"""The operator L on one basis: its matrices, its loads, and what is read from its solutions."""
