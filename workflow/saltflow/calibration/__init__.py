"""From a fine flow to noise: coarse-graining, trajectories and modes. May import `model` and below."""

from saltflow.moved import old_names

__getattr__ = old_names(__name__)
