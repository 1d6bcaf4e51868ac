"""What can be proved of a beam: the certificate, and the guarantee under errors."""
