"""What users do with problems and solvers: simulate, replay, compare, control and sweep."""
