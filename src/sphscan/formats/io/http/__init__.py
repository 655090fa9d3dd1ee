"""Reads files over HTTP. `stored_bytes.open_url` is the entry point."""
