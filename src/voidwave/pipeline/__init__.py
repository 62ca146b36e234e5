"""What the workflow needs: the checks before a run, its jobs, and what each job will cost."""
