"""What agent authors use."""
