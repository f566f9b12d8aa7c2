"""Stepping with error control."""
