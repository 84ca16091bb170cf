"""What every package needs: errors, files, compiling, memory, progress and jobs."""
