"""One reader a format of image. Each returns a `Scan`; `effcond.io.images` registers them."""
