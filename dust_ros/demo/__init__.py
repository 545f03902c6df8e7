"""The demo: a simulated boat, recorded and controlled through the real nodes."""
