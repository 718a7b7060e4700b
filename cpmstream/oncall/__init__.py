"""What operators say: mutes and their schedules, and actions."""
