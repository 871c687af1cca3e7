"""A user's own serial solver in the place of ours: a Python plug-in, or an external command."""
