"""Trees and models: Newick, NEXUS, PHAST's `.mod` and MrBayes' samples."""
