"""Files and values as people write them, read into plain numbers, bands and text."""
