"""Reads a file at a URL. Only `formats.io` calls this."""
