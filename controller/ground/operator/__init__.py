"""The operator's end of the link to a running trial."""
