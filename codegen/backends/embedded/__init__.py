"""The embedded back end: self-contained C. Its algorithm is in templates/embedded/."""
