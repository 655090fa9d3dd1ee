"""Scans and fits from Python."""
