"""Bytes, text and tables in files, pipes and URLs, whatever they hold."""
