"""What the job and the report share: settings, meters and schedules, notes, and `Forecast`."""
