"""An experiment on real measurements, and its log."""
