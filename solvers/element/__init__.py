"""The global problem of one resource element, shared by the decomposition and the certificate."""
