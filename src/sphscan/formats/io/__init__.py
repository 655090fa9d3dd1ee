"""Reads and writes bytes, text and tables in files, pipes and URLs, whatever their format."""
