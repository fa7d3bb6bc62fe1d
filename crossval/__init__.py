"""Cross-validation of movable-antenna MIMO-OFDM ISAC designs."""
