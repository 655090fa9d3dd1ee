"""`--variants`: a VCF's records are placed, scored by chunk, and written again with each sample's load."""
