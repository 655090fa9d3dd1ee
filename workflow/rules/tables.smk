# Rules for files that no stage's rule names. Snakemake deletes no output of a rule without a command.


rule tables:
    """The folders of Parquet files, once they are whole."""
    input:
        rules.gather.output.receipt,
    output:
        [directory(name) for name in SCAN.tables],


rule table_parts:
    """One chunk's file in each of them."""
    input:
        rules.gather.output.receipt,
    output:
        [named(SCAN.layout.part(Path(name), "{chunk}")) for name in SCAN.tables],


if SCAN.leftovers:

    rule leftovers:
        """Without a rule, an earlier run's file would pass for a source."""
        input:
            SCAN.refuse_leftover,
        output:
            SCAN.leftovers,
