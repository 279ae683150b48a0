"""What holds for any measure: its interval, its chance level, and its driven score."""
