"""The planned network in other tools' forms. It is apart from the readers, which are all loaded to open a file."""
