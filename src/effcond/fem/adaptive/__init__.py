"""Elements of high degree on meshes that refine themselves, for cells of exact shapes."""
