"""Calling built solvers from Python."""
