"""What a config implies: its times, its ensembles and its folders."""
