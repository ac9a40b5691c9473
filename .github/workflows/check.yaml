name: check

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: ./check
      - name: Dry-run every shipped config
        run: |
          for config in config/*.yaml; do
            ./run --dry-run --quiet rules --configfile "$config"
          done
          for config in config/{skill,assimilation,spread}.yaml; do
            ./run --dry-run --quiet rules --configfile config/paper.yaml config/workstation.yaml "$config"
          done
          ./run --dry-run --quiet rules --configfile config/channel.yaml config/sequels.yaml
