"""What every layer may use: arrays, splines, index sets, errors, and the ranks of a team."""
