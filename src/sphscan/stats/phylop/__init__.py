"""phyloP's tests: the likelihood ratio test, GERP and the original SPH test."""
