"""Reading a case file: its text, overrides from the command line, and hints on mistakes."""
