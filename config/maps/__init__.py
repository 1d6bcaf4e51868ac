"""Shapes drawn on a map: GeoJSON, KML, KMZ, and the fence of a QGroundControl plan."""
