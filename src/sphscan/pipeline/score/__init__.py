"""The scores of bases and windows against the model."""
