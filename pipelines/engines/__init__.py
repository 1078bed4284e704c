"""The engines that run a scan's graph."""
