"""The scores of bases, windows and features against the genome's neutral DNA."""
