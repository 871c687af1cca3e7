"""How patches fit together: interfaces, classes of directions, cells and labels."""
