"""`nullwing study`: runs the realisations, keeps them, and writes tables and figures."""
