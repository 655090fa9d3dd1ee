"""MAF, TAF, bigMaf, FASTA, PHYLIP, NEXUS and SS, and their indexes."""
