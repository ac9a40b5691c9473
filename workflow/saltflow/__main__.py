from saltflow.campaign.command_line.main import main

main()
