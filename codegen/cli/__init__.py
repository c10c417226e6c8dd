"""The command line: one module a command, and the few that they share."""
