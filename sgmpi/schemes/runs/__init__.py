"""One run from start to end: the program that rank 0 follows."""
