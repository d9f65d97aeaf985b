# snakemake --cores 2 [--configfile study.yaml]


include: "workflow/Snakefile"


rule all:
    input:
        rules.results.input,
    default_target: True
