"""The test of conserved segments on a lineage, and its checks. See docs/lineages.md."""
