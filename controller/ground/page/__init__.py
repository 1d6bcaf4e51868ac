"""`nullwing page`: the web page for before, during and after a flight."""
