"""The compiled inner loops: the Bellman step, the forward step, and their memory and threads."""
