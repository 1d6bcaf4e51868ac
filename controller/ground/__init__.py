"""What runs on a laptop: dry runs, reading logs, pictures, the operator's client and studies."""
