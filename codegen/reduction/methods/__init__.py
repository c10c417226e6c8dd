"""The manifold methods, one a file. `table` lists them."""
