"""Errors, text files, tables and shipped files, which know no model."""
