"""hmmstack: its sensitivity, its false alarms, a cluster, and its speed."""
