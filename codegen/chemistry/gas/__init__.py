"""Ideal-gas mechanisms, read by Cantera."""
