"""The tests of conserved segments on each lineage. `stats.lineages` has their statistics."""
