"""The plan stage: puts the coded columns in genome order, and divides them into chunks."""
