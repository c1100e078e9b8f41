"""One reader a file format. Each lists the arrays of a file without loading more than it must."""
