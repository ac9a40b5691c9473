"""A tiny case with two layers, a channel and an island."""

from pathlib import Path

from support.campaign import plan_of

TINY_SEA = Path(__file__).with_name("tiny_sea.yaml")  # for a whole campaign: `Campaign.run(files=[TINY_SEA])`


def sea_plan(*layers):
    return plan_of(*layers, configs=[TINY_SEA])
