"""A plan and its beam, drawn."""
