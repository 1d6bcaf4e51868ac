"""The log's reader, and each `log` command."""
