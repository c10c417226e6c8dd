"""From the full model to slow dynamics on a manifold."""
