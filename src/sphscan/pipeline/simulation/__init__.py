"""Simulated alignments: blocks and gaps first, then letters, elements and artefacts, then the file."""
