"""Files: images and meshes in, fields out."""
