"""The joint search for a waypoint, antenna positions and weights."""
