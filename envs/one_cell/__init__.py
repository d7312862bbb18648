"""The kind of task with one base station, whose action is p̂ and β̂."""
