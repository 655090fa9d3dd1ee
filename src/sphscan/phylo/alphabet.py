"""How DNA is coded: A, C, G and T are 0 to 3, and everything else is missing.

Coded alignments are `uint8[n_tips, n_columns]` arrays, a row per tip in the order of `Tree.tip_names`.
"""

DNA = ("A", "C", "G", "T")
MISSING = len(DNA)
