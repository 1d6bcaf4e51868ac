"""The scenario file: its schema, its loading, and the geometry it implies."""
