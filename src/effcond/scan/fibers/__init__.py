"""Fibers in a gray section, found by fitting blurred discs to it.

`section` holds the image, `detection` proposes discs, `fitting` fits them by least squares,
`search` alternates between those two, `contacts` keeps discs from overlapping, `voids` finds
what is darker, and `doubts` judges the fit. All lengths here are in pixels, or where pixels are not
square, in their shorter edge.
"""
