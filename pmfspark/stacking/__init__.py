"""What the tuned preset adds to the paper."""
