"""What is worked out once for a series: effects, seasons, smoothers and repeats."""
