"""From a valid config to the objects that solve it, with every check that needs no solve."""
