from saltflow.campaign.cli import main

main()
