"""What the environment shares with every package: errors, files, compiling and memory."""
