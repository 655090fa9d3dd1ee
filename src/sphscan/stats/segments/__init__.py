"""The statistics of conserved and accelerated segments, and of their background. See docs/segments.md."""
