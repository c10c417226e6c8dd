"""General solvers on the full stiff model, transcribed without any of our own solver code."""
