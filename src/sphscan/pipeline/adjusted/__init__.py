"""The scores of bases, windows and features against the genome. `stats.adjusted` has their statistics."""
