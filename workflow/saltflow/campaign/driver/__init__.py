"""What we ask of Snakemake: rules from the stages, and one run's course."""
