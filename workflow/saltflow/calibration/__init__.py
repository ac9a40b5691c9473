"""From a fine flow to noise: coarse-graining, trajectories and modes."""
