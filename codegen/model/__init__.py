"""The problem as the user states it, its frozen form, and its integration."""
