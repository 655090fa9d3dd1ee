"""Reads HAL, the format of Cactus: genomes on a tree, each linked to its parent segment by segment."""
