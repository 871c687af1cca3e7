"""The command line: arguments and printing, over the Python interface."""
