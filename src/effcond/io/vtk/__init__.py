"""The VTK formats, which hold images, meshes and results alike."""
