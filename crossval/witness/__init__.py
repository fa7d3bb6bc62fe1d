"""Expanding a certificate into a witness for the checker. A fault here can only fail an audit."""
