"""What marks a trial: annotations, trigger lines, marker streams and event tables."""
