"""Scenarios, designs and results, in and out."""
