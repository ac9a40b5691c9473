"""From a config to the files, settings and resources of every job."""
