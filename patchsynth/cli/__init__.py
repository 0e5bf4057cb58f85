"""The command line, one file per command. The commands and flags are public; this code is private."""
