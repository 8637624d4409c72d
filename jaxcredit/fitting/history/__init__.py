"""One set of parameters for all of an issuer's dates."""
