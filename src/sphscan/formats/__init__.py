"""Readers and writers of file formats, in a package for each kind of content."""
