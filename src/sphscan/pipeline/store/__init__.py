"""The coded alignment on disk, which every stage after the plan reads."""
