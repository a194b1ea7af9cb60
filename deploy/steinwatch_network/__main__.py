from steinwatch_network.cli import main

main()
