"""The whole loop on a simulated robot, through the real nodes."""
