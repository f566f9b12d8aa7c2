"""Data that depend on time: records, functions, and their convolutions with exponentials."""
