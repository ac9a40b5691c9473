# For `--software-deployment-method conda`. ./run does not use it: it installs campaign.txt itself.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip: [-r campaign.txt]
