"""What operators' mutes, notes and verdicts do to an incident."""
