"""One module a subcommand. Each parses, calls and prints."""
