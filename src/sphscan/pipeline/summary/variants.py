"""What became of a VCF's records, in words."""

# Each record has the first of these that applies.
STATUSES = {
    "unknown_chromosome": "The alignment lacks the chromosome",
    "wrong_ref": "REF is not the alignment's, or is on a chromosome where most are not",
    "symbolic": "A symbolic allele, a breakend or a block of a gVCF",
    "not_aligned": "No other species has a base there, or it is masked or outside the regions",
    "not_snv": "An indel or a change of several bases: it has scores, but no ancestor",
    "filtered": "FILTER is neither PASS nor missing",
    "uncertain_ancestor": "The ancestral base is uncertain",
    "neither_allele": "The ancestral base is none of the alleles",
    "polarised": "The derived allele is known, and counts towards the load",
}
