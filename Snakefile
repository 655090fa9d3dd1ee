# `snakemake --cores 2` runs config/config.yaml; `--configfile FILE` runs another.


include: "workflow/Snakefile"


rule default:
    input:
        rules.all.input,
