"""Internal. One reader and writer for each file format; only these know of bytes and line numbers."""
