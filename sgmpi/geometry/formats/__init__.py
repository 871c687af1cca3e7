"""Geometry files, one reader a file. `files.read_part` tells the format and calls its reader."""
