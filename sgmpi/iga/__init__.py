"""One tensor-product problem: its space, its weak form, its solution and its functionals."""
