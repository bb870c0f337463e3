"""Whether the cells of a stored cube can be believed."""
