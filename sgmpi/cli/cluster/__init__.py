"""What a cluster user does on the login node: plan, diagnose, and write a job script."""
