"""What is wished for: the HOCLF, figures, hostile inputs, and a controller of the user."""
