"""The typed builder of graphs, and the graphs that are built with it."""
