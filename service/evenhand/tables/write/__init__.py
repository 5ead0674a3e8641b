"""A table with replaced and added columns, in any supported format."""
