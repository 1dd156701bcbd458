"""Files: readers, the store, tables and safe writing."""
