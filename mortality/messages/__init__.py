"""What users are told: findings, their rendering, and advice on options."""
