"""Decisions built on the methods: reading logs, fitting, staffing and profit."""
