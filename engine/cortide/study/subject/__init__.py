"""The stages of one subject, a file each. plan.py joins them, and task.py runs them."""
