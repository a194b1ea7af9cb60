"""One module for each subcommand of `steinwatch`. A command parses, calls and prints."""
