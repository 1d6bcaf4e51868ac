"""Shapes drawn on a map: GeoJSON, KML, KMZ, and the fences of two ground stations."""
