"""From a model to a checked solver. `pipeline` holds the stages in a row."""
