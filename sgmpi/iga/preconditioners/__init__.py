"""The matrix-free preconditioner: fast diagonalization in the patches, and where they meet."""
