"""What rank 0 does: runs with a fixed, adaptive or auto scheme, and studies."""
