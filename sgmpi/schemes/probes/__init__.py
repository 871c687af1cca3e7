"""What can be told of a problem before it is solved: corners, jumps and fine detail."""
