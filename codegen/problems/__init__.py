"""The bundled problems. Each is a file as a user would write it."""
