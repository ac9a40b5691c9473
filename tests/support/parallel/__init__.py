"""Scripts for MPI. They are kept apart because the folder above would hide the standard module `numbers`."""
