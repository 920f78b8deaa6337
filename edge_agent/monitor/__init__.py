"""One transformer: readings in, samples out."""
