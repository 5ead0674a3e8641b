"""Any supported file as columns and chunks of rows."""
