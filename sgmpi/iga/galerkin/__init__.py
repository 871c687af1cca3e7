"""The Galerkin method for one component: its linear system, its functionals and its cost."""
