from steinwatch_edge.cli import main

main()
