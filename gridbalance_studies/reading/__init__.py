"""From a file, as a grid operator publishes it, to one clean series."""
