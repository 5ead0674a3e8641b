"""Population tables as they are published: wide, long, cumulative, or one row per person."""
