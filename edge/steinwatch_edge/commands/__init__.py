"""One module a subcommand, which parses, calls and prints, and the modules that only they use."""
