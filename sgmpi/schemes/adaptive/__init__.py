"""The adaptive scheme: the dimension-adaptive combination technique.

The solution is the sum of the surpluses Δ_β of all levels β, so the error of an index set is the
sum of those outside it. `extrapolation` predicts them, `growth` adds the most profitable ones, and
`surpluses` solves and measures them for a case.
"""
