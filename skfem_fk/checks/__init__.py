"""Helpers that every layer may use: argument checks, limits, warnings, types, threads and MPI."""
