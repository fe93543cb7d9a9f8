"""What is made of a flight afterwards: the HTML report, figures, the animation, CSV, and the verdict in words."""
