"""States and parameters from measurements: sample by sample, or fitted to whole records."""
