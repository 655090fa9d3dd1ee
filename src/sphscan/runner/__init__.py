"""Runs the stages of a scan, for the command line, for Python and for Snakemake."""
