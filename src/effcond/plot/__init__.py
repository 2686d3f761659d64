"""Pictures of geometries, fields and studies. Matplotlib loads when the first is drawn."""
