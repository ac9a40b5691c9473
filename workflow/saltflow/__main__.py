from saltflow.cli import main

main()
