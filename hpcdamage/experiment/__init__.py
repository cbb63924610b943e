"""Groups of specimens, and the readers of the files that hold them."""
