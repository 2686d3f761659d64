"""One reader a format of mesh. Each returns a `RawMesh`; `effcond.io.meshes` registers them."""
