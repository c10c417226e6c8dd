"""Solvers for a problem in stages. They know nothing of manifolds or chemistry."""
