"""Files of rows: reading them as people save them, applying a map, and writing the result."""
