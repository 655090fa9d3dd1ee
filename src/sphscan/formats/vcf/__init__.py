"""VCF and BCF files to annotate. htslib, through pysam, checks, decodes, compresses and indexes them.

A record keeps its own text on the way through, since htslib would round its numbers to six digits.
"""
