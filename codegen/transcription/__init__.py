"""From dynamics in the user's units to a scaled problem in stages."""
