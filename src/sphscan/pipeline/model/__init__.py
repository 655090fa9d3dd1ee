"""The neutral models: fitting them, their stored nulls, and the sites that each applies to."""
