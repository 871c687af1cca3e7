"""From shapes or a DXF file to the curves and faces of a drawing."""
