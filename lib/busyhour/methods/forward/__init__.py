"""The forward equations p′ = p A(t): state spaces, generators and their one solver."""
