"""Studies: trials at many points, on many workers, into one store."""
