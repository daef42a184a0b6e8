"""Making a timetable for all trains, and improving it by large neighbourhood search (LNS)."""
