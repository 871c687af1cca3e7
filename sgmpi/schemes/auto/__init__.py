"""The auto scheme, which chooses the degree, the meshes and the combination for a tolerance."""
