"""`saltflow inspect`: what another model's files hold, and a config to start from."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+")


def main(arguments: argparse.Namespace) -> None:
    raise NotImplementedError
